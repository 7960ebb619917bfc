import { splitCapPath } from '../format/cap.js';
import { WaybillError, type Waybill } from '../index.js';
import { findEntry, type TreeEntry } from '../tree/index.js';
import { listVaults, type Vault } from '../vault/index.js';
import { badUsage, readCap } from './arguments.js';
import type { Session } from './session.js';
import { openForRestore, parseVaultAddress } from './vault-address.js';

/** The cap that an argument stands for: `CAP`, `CAP/PATH`, `VAULT:NAME` or `VAULT:NAME/PATH`. */
export async function resolveCap(
  session: Session,
  waybill: Waybill,
  given: string,
): Promise<string> {
  return capOf(await resolveEntry(session, waybill, given));
}

export function capOf(found: string | TreeEntry): string {
  return typeof found === 'string' ? found : found.cap;
}

/** The same, but a part of a tree comes as its entry, which has its mode, time and owner too. */
export async function resolveEntry(
  session: Session,
  waybill: Waybill,
  given: string,
  at?: number,
): Promise<string | TreeEntry> {
  const address = parseVaultAddress(given);
  if (address) {
    await requireVault(waybill, address.vault);
    if (address.name === '') {
      throw badUsage(`Name an object of the vault. "waybill ls ${given}" lists them.`);
    }
    const vault = await openForRestore(session, waybill, address.vault, at);
    const found = await findEntryInVault(session, vault, address.name);
    if (found !== undefined) return found;
    throw new WaybillError(
      'NOT_FOUND',
      `There is no ${JSON.stringify(address.name)} in the vault "${vault.name}".`,
    );
  }
  if (at !== undefined) {
    throw badUsage('--at is for VAULT:NAME. What a cap stands for never changes.');
  }
  const { cap, path } = splitCapPath(await readCap(given, session.io));
  return path === undefined ? cap : findEntry(waybill, cap, path, { signal: session.signal });
}

/** What is neither a cap nor a vault of this home is reported as a bad cap. */
export async function requireVault(waybill: Waybill, name: string): Promise<void> {
  if ((await listVaults(waybill)).includes(name)) return;
  throw new WaybillError(
    'INVALID_CAP',
    'This is not a valid cap: it does not start with "URI:". Nor does it start with the name of ' +
      'a vault of this home, which "waybill vault list" shows.',
  );
}

/** An object comes as its cap, and a part of a tree as its entry. */
export async function findEntryInVault(
  { signal }: Session,
  vault: Vault,
  path: string,
): Promise<string | TreeEntry | undefined> {
  const found = await vault.find(path, { signal });
  return found && 'time' in found ? found.cap : (found ?? undefined);
}
