import type { Waybill } from '../../api/waybill.js';
import { asWaybillError, type WaybillError } from '../../errors.js';
import { findEntry } from '../../tree/read/walk-tree.js';
import type { TreeEntry } from '../../tree/results.js';
import { MAX_NAME_BYTES } from '../catalogue/names.js';
import type { VaultObject } from '../results.js';
import { isIncompleteRead } from './name-session.js';

/**
 * The object with the whole name, or else the entry of the tree with the longest part of it. Null
 * means that there is certainly neither.
 */
export async function findObjectOrEntry(
  waybill: Waybill,
  stat: (name: string) => Promise<VaultObject | null>,
  path: string,
  signal: AbortSignal | undefined,
): Promise<VaultObject | TreeEntry | null> {
  let doubt: WaybillError | undefined;
  for (let end = path.length; end > 0; end = path.lastIndexOf('/', end - 1)) {
    const name = path.slice(0, end);
    if (Buffer.byteLength(name) > MAX_NAME_BYTES) continue;
    const object = await stat(name).catch((error: unknown) => {
      // The servers that are away may have this name, but a shorter one may still be in reach.
      if (!isIncompleteRead(error)) throw error;
      doubt ??= asWaybillError(error);
    });
    if (object && end === path.length) return object;
    if (object?.type !== 'tree') continue;
    return findEntry(waybill, object.cap, path.slice(end + 1), { signal });
  }
  if (doubt) throw doubt;
  return null;
}
