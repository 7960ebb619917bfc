import { WaybillError } from '../errors.js';

/** `transient`: asking later may work. `full`: no room. `permanent`: a person must act. */
export type StorageFault = 'transient' | 'full' | 'permanent';

/** A request that a server refused or failed. Each back end classifies its own errors. */
export class StorageError extends WaybillError {
  override name = 'StorageError';
  readonly fault: StorageFault;
  readonly httpStatus: number | undefined;

  constructor(
    fault: StorageFault,
    message: string,
    options?: { cause?: unknown; httpStatus?: number },
  ) {
    super('SERVER_FAILED', message, options);
    this.fault = fault;
    this.httpStatus = options?.httpStatus;
  }
}
