import { formatBytes } from '../../base/format-text.js';
import type { Waybill } from '../../index.js';
import type { TreeEntry } from '../../tree/index.js';
import {
  MAX_NAME_BYTES,
  openVault,
  type Vault,
  type VaultObject,
  type VaultVersion,
} from '../../vault/index.js';
import { toned } from '../print/text.js';
import { localTime, secondAfter } from '../print/times.js';
import { findEntryInVault, requireVault } from '../resolve-cap.js';
import type { Session } from '../session.js';
import type { AtFlag } from '../shared-options.js';
import { openForRestore, type VaultAddress } from '../vault-address.js';

export interface VaultListFlags extends AtFlag {
  readonly versions?: boolean;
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
    ? openForRestore(session, waybill, vaultName, flags.at)
    : openVault(waybill, vaultName, { at: flags.at }));
  if (flags.versions) {
    await printVersions(session, vault, prefix, flags);
    return undefined;
  }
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
  let hasAny = false;
  for await (const entry of vault.browse(prefix, { delimiter: recursive ? '' : '/' })) {
    signal.throwIfAborted();
    hasAny = true;
    if (entry.type === 'prefix') {
      const line = [' '.repeat(caps ? 0 : 36), toned('strong', entry.name)];
      output.result({ ...entry, size: null, time: null }, line);
    } else {
      output.result(entry, objectLine(entry, caps, localTime));
    }
    if (!(await output.waitForReader())) break;
  }
  return hasAny;
}

/** Its times have seconds, so that one can be given to `--at`. */
async function printVersions(
  { output, signal }: Session,
  vault: Vault,
  prefix: string,
  { caps }: VaultListFlags,
): Promise<void> {
  for await (const version of vault.versions(prefix)) {
    signal.throwIfAborted();
    output.result(version, [
      objectLine(version, caps, secondAfter),
      toned('warn', fateOf(version)),
    ]);
    if (!(await output.waitForReader())) break;
  }
}

function objectLine(
  { name, type, size, time, cap }: VaultObject,
  showsCap: boolean | undefined,
  formatTime: (ms: number) => string,
): string {
  const columns = showsCap ? [cap] : [type, formatBytes(size).padStart(10), formatTime(time)];
  return `${columns.join('  ')}  ${name}`;
}

function fateOf({ deleted, lost, endedAt }: VaultVersion): string {
  const ending =
    endedAt === null ? [] : [`${deleted ? 'deleted' : 'replaced'} ${secondAfter(endedAt)}`];
  const notes = [...(lost ? ['lost'] : []), ...ending];
  return notes.length === 0 ? '' : `  (${notes.join(', ')})`;
}
