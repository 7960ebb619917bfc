import { WaybillError } from '../../errors.js';

/** An `UNRECOVERABLE` that waiting will not mend: shares are corrupt, and no server has failed. */
export class DamagedFileError extends WaybillError {
  constructor(message: string) {
    super('UNRECOVERABLE', message);
  }
}
