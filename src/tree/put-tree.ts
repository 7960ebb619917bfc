import type { Waybill } from '../index.js';
import type { PutTreeOptions } from './options.js';
import type { PutTreeResult } from './results.js';

/**
 * Stores a directory and all that is in it, and gives one cap. The same call again reads only
 * what changed, and goes on with what was interrupted.
 *
 * An entry that cannot be read is listed in `skipped`, and the rest is stored. If the servers are
 * at fault there is no cap: it rejects with an `UploadError` (`UNHAPPY` or `PAUSED`).
 */
export function putTree(waybill: Waybill, directory: string, options?: PutTreeOptions): Promise<PutTreeResult> {
  throw new Error("Trees are not built yet.");
}
