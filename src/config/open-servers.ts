import type { GridServer } from '../storage/grid-server.js';
import { sharedDeviceWarnings } from './folder-probes.js';
import { locateFolders } from './locate-folders.js';
import { isUnmarked, openStorage } from './open-storage.js';
import {
  checkIds,
  nameEntries,
  parseEntry,
  type NamedEntry,
  type ServerEntry,
} from './server-entry.js';
import { withLocation, locatedError } from './values.js';

/** The opened servers of a grid, without duplicates, and warnings about them. */
export interface OpenedServers {
  readonly servers: readonly GridServer[];
  /** The paths of the folder servers. */
  readonly folders: readonly string[];
  readonly warnings: readonly string[];
}

/** Opens servers given by URL or entry, without a home. Relative paths start at the working folder. */
export async function openServers(
  given: readonly (string | ServerEntry)[],
): Promise<OpenedServers> {
  const entries = nameEntries(
    given.map((entry, index) => withLocation(`Server ${index + 1}`, () => parseEntry(entry, '.'))),
  );
  checkIds(entries);
  return openEntries(entries);
}

export async function openEntries(listed: readonly NamedEntry[]): Promise<OpenedServers> {
  const { entries, hasStalled, ...located } = await locateFolders(listed);
  const opened = await Promise.all(entries.map(open));
  const byIdentity = new Map<string, (typeof opened)[number]>();
  const warnings = [...located.warnings];
  for (const member of opened) {
    const { entry, storage } = member;
    const first = byIdentity.get(storage.traits.identity)?.entry;
    if (first) {
      warnings.push(
        `One server is listed twice, as "${first.id}" and as "${entry.id}". It counts once, as ` +
          'the first. Remove the other.',
      );
      await storage.close();
      continue;
    }
    byIdentity.set(storage.traits.identity, member);
    if (isUnmarked(storage)) {
      warnings.push(
        `The folder ${entry.location} is offline: it has no identity marker, or did not answer. ` +
          'Mount its disk, or if it is new, mark it with "waybill server add".',
      );
    }
  }
  const members = [...byIdentity.values()];
  if (!hasStalled)
    warnings.push(...(await sharedDeviceWarnings(members.map(({ entry }) => entry))));
  return {
    servers: members.map(({ entry, storage }) => ({ id: entry.id, storage, ...roleOf(entry) })),
    folders: listed.flatMap(({ kind, address }) => (kind === 'folder' ? [address] : [])),
    warnings,
  };
}

async function open(entry: NamedEntry) {
  try {
    return { entry, storage: await openStorage(entry) };
  } catch (error) {
    throw locatedError(`Server "${entry.id}"`, error);
  }
}

function roleOf({ options: { zone, preferred, draining } }: NamedEntry) {
  return {
    ...(zone !== undefined && { zone }),
    ...(preferred && { preferred }),
    ...(draining && { draining }),
  };
}
