import type { Waybill } from '../index.js';
import type { GetTreeOptions } from './options.js';
import type { GetTreeResult } from './results.js';

/**
 * Restores a tree into a directory, which is made if need be, and writes nothing outside it. An
 * entry that cannot be restored is listed in `skipped`. No journal is needed.
 */
export function getTree(waybill: Waybill, cap: string, directory: string, options?: GetTreeOptions): Promise<GetTreeResult> {
  throw new Error("Trees are not built yet.");
}
