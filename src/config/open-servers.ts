import { nameStep } from '../base/audience.js';
import type { GridServer } from '../storage/grid-server.js';
import { isUnmarked } from '../storage/unmarked.js';
import { probeEntry } from './folder-places.js';
import { sharedDeviceWarnings } from './folder-probes.js';
import { locateFolders } from './locate-folders.js';
import { openStorage } from './open-storage.js';
import { parsePeriod } from './quantities.js';
import {
  checkIds,
  nameEntries,
  parseEntry,
  type NamedEntry,
  type ServerEntry,
} from './server-entry.js';
import { locatedError, withLocation } from './values.js';
import { lacksCapacity, weightOf } from './weights.js';

/** The opened servers of a grid, without duplicates, and warnings about them. */
export interface OpenedServers {
  readonly servers: readonly GridServer[];
  /** The paths of the folder servers. */
  readonly folders: readonly string[];
  /** The entry of each server, with the place where it was found. */
  readonly entries: readonly NamedEntry[];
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
    const { entry, storage, failure } = member;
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
      const reason =
        failure ??
        'it has no identity marker, or did not answer. Mount its disk, or if it is new, mark it ' +
          `with ${nameStep('server add', 'addServer()')}.`;
      warnings.push(`The folder ${entry.location} is offline: ${reason}`);
    } else if (lacksCapacity(entry.options)) {
      warnings.push(`"${entry.id}" did not report its size, so its weight is 1. Set its capacity.`);
    }
  }
  const members = [...byIdentity.values()];
  if (!hasStalled) {
    warnings.push(...(await sharedDeviceWarnings(members.map(({ entry }) => entry))));
  }
  return {
    servers: members.map(({ entry, storage }) => ({ id: entry.id, storage, ...roleOf(entry) })),
    entries: members.map(({ entry }) => entry),
    folders: listed.flatMap(({ kind, address }) => (kind === 'folder' ? [address] : [])),
    warnings,
  };
}

async function open(listed: NamedEntry) {
  try {
    const { entry, failure } = await complete(listed);
    return { entry, failure, storage: await openStorage(entry) };
  } catch (error) {
    throw locatedError(`Server "${listed.id}"`, error);
  }
}

/** Asks a folder for what `server add` would have written into its entry. */
async function complete(entry: NamedEntry): Promise<{ entry: NamedEntry; failure?: string }> {
  const { kind, options } = entry;
  const lacksIdentity = kind === 'sftp' && options.identity === undefined;
  if (!lacksIdentity && !lacksCapacity(options)) return { entry };
  const { identity, totalBytes, failure } = await probeEntry(entry);
  const found = {
    ...(lacksIdentity && { identity }),
    ...(lacksCapacity(options) && { capacity: totalBytes }),
  };
  return { entry: { ...entry, options: { ...options, ...found } }, failure };
}

function roleOf({ options }: NamedEntry) {
  const { zone, preferred, draining, scrubEvery } = options;
  const weight = weightOf(options);
  return {
    ...(zone !== undefined && { zone }),
    ...(preferred && { preferred }),
    ...(draining && { draining }),
    ...(weight !== undefined && { weight }),
    ...(scrubEvery !== undefined && { scrubEveryMs: parsePeriod(scrubEvery) }),
  };
}
