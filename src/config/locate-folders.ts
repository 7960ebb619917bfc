import { probeIdentities } from './folder-probes.js';
import type { NamedEntry } from './server-entry.js';

/** The grid's entries, with each folder at the path where its disk is now. */
export interface LocatedFolders {
  readonly entries: readonly NamedEntry[];
  readonly warnings: readonly string[];
  /** A folder did not answer in time, so further probes would hang too. */
  readonly hasStalled: boolean;
}

/**
 * Disks can come up at each other's mount points. A folder's marker says which server it is, so an
 * entry whose identity is found at another entry's path is opened there.
 */
export async function locateFolders(listed: readonly NamedEntry[]): Promise<LocatedFolders> {
  const folders = listed.filter(({ kind, options }) => kind === 'folder' && options.identity);
  if (folders.length < 2) return { entries: listed, warnings: [], hasStalled: false };
  const { found, hasStalled } = await probeIdentities(folders.map(({ address }) => address));
  const moves: string[] = [];
  const entries = listed.map((entry) => {
    const { identity } = entry.options;
    if (!folders.includes(entry) || found.get(entry.address) === identity) return entry;
    const actual = folders.find(({ address }) => found.get(address) === identity);
    if (!actual) return entry;
    moves.push(`"${entry.id}" is at ${actual.address}`);
    return { ...entry, address: actual.address, location: actual.location };
  });
  const warning = `Disks have swapped places, and are used where they are now: ${moves.join(', ')}.`;
  return { entries, warnings: moves.length > 0 ? [warning] : [], hasStalled };
}
