import { formatBytes } from '../../base/format-text.js';
import type { Waybill } from '../../index.js';
import type { TreeEntry } from '../../tree/index.js';
import { MAX_NAME_BYTES, openVault, type Vault } from '../../vault/index.js';
import { toned } from '../print/text.js';
import { localTime } from '../print/times.js';
import { findEntryInVault, requireVault } from '../resolve-cap.js';
import type { Session } from '../session.js';
import { openForRestore, type VaultAddress } from '../vault-address.js';

export interface VaultListFlags {
  readonly recursive?: boolean;
  readonly caps?: boolean;
  readonly allowIncomplete?: boolean;
}

/** Lists the names with a prefix. If there are none, it resolves to the entry of a tree, if that is one. */
export async function listVault(
  session: Session,
  waybill: Waybill,
  { vault: vaultName, name: prefix }: VaultAddress,
  flags: VaultListFlags,
): Promise<string | TreeEntry | undefined> {
  await requireVault(waybill, vaultName);
  // A person reads the warning. A program might not, so it must ask for such a listing.
  const mayBeIncomplete = !session.output.isJson || flags.allowIncomplete === true;
  const vault = await (mayBeIncomplete
    ? openForRestore(session, waybill, vaultName)
    : openVault(waybill, vaultName));
  const isName = Buffer.byteLength(prefix) <= MAX_NAME_BYTES;
  if ((isName && (await printNames(session, vault, prefix, flags))) || !prefix.includes('/')) {
    return undefined;
  }
  return findEntryInVault(session, vault, prefix);
}

/** Resolves to whether there were any. */
async function printNames(
  { output, signal }: Session,
  vault: Vault,
  prefix: string,
  { recursive, caps }: VaultListFlags,
): Promise<boolean> {
  let last: string | undefined;
  for await (const object of vault.list(prefix)) {
    signal.throwIfAborted();
    const slash = recursive ? -1 : object.name.indexOf('/', prefix.length);
    const name = slash < 0 ? object.name : object.name.slice(0, slash + 1);
    if (name === last) continue;
    last = name;
    if (slash >= 0) {
      output.result({ name, type: 'prefix', size: null, time: null }, [
        ' '.repeat(caps ? 0 : 36),
        toned('strong', name),
      ]);
    } else {
      const { type, size, time, cap } = object;
      const columns = caps ? [cap] : [type, formatBytes(size).padStart(10), localTime(time)];
      output.result(object, `${columns.join('  ')}  ${name}`);
    }
    if (!(await output.waitForReader())) break;
  }
  return last !== undefined;
}
