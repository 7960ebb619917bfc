import { WaybillError, type Waybill } from '../index.js';
import type { TreeEntry } from '../tree/index.js';
import type { Vault } from '../vault/index.js';
import { badUsage, readCap } from './arguments.js';
import type { Session } from './session.js';
import { loadVaults, openForRestore, parseVaultAddress } from './vault-address.js';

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
): Promise<string | TreeEntry> {
  const address = parseVaultAddress(given);
  if (address) {
    await requireVault(waybill, address.vault);
    if (address.name === '') {
      throw badUsage(`Name an object of the vault. "waybill ls ${given}" lists them.`);
    }
    const vault = await openForRestore(session, waybill, address.vault);
    const found = await findEntryInVault(session, waybill, vault, address.name);
    if (found !== undefined) return found;
    throw new WaybillError(
      'NOT_FOUND',
      `There is no ${JSON.stringify(address.name)} in the vault "${vault.name}".`,
    );
  }
  const text = await readCap(given, session.io);
  const slash = text.indexOf('/');
  if (slash < 0 || !text.slice(0, slash).includes('DIR2')) return text;
  return findInTree(
    session,
    waybill,
    text.slice(0, slash),
    text.slice(slash + 1).replace(/\r?\n$/, ''),
  );
}

/** What is neither a cap nor a vault of this home is reported as a bad cap. */
export async function requireVault(waybill: Waybill, name: string): Promise<void> {
  if ((await (await loadVaults()).listVaults(waybill)).includes(name)) return;
  throw new WaybillError(
    'INVALID_CAP',
    'This is not a valid cap: it does not start with "URI:". Nor does it start with the name of ' +
      'a vault of this home, which "waybill vault list" shows.',
  );
}

/** The object with the whole name, or else an entry of the tree with the longest part of it. */
export async function findEntryInVault(
  session: Session,
  waybill: Waybill,
  vault: Vault,
  name: string,
): Promise<string | TreeEntry | undefined> {
  let doubt: WaybillError | undefined;
  for (let end = name.length; end > 0; end = name.lastIndexOf('/', end - 1)) {
    const object = await vault.stat(name.slice(0, end)).catch((error: unknown) => {
      // A longer name may be too long to exist, or absent for all that the servers in reach know.
      if (
        !(error instanceof WaybillError) ||
        !['NO_QUORUM', 'INVALID_ARGUMENT'].includes(error.code)
      ) {
        throw error;
      }
      doubt ??= error;
    });
    if (object && end === name.length) return object.cap;
    if (object?.type === 'tree') {
      return findInTree(session, waybill, object.cap, name.slice(end + 1));
    }
  }
  if (doubt) throw doubt;
  return undefined;
}

async function findInTree(
  { signal }: Session,
  waybill: Waybill,
  cap: string,
  path: string,
): Promise<TreeEntry> {
  const { findEntry } = await import('../tree/index.js');
  return findEntry(waybill, cap, path, { signal });
}
