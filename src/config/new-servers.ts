import { stat } from 'node:fs/promises';
import { pathToFileURL } from 'node:url';
import { nameStep } from '../base/audience.js';
import { systemCodeOf } from '../errors.js';
import { mergeNurls } from '../storage/tahoe/nurl.js';
import type { ConfigEditor } from './config-file.js';
import { hasMarker, probeEntry, setUpEntry } from './folder-places.js';
import { identityOf } from './open-storage.js';
import { nameEntry, type NamedEntry, type ParsedEntry } from './server-entry.js';
import { listingOf, type ServerListing } from './server-listing.js';
import { invalidConfig } from './values.js';
import { lacksCapacity, unknownCapacity } from './weights.js';

/** The result of adding a server to a grid. */
export interface AddServerResult {
  readonly server: ServerListing;
  /** False if the grid already had the server. `server` is then the existing entry. */
  readonly added: boolean;
  readonly warnings: readonly string[];
}

/** A server that is ready to be written into a config. */
export interface PreparedServer {
  readonly entry: ParsedEntry;
  readonly identity: string;
  readonly warnings: readonly string[];
}

/** Validates new servers before any folder or file is created. */
export async function checkNewServers(
  entries: readonly ParsedEntry[],
  listed: readonly NamedEntry[],
): Promise<void> {
  for (const entry of entries) {
    if (entry.kind !== 'folder') await identityOf(entry);
    else await checkFolder(entry.address);
    const sameId = [...listed, ...entries].find(({ options }) => options.id === entry.options.id);
    if (sameId && entry.options.id !== undefined && sameId.address !== entry.address) {
      throw idTakenError(entry.options.id, sameId);
    }
  }
}

/** Tries and marks new folders. This is slow, so it runs before the config is locked. */
export async function prepareServers(
  entries: readonly ParsedEntry[],
  listed: readonly NamedEntry[],
): Promise<PreparedServer[]> {
  const candidates: PreparedServer[] = [];
  for (const given of entries) {
    const { entry, warnings } = hasMarker(given)
      ? await prepareFolder(given, listed)
      : { entry: given, warnings: [] };
    candidates.push({ entry, identity: await identityOf(entry), warnings });
  }
  return candidates;
}

/** Adds the prepared servers that the config does not list yet. */
export async function addPreparedServers(
  editor: ConfigEditor,
  listed: readonly NamedEntry[],
  candidates: readonly PreparedServer[],
): Promise<AddServerResult[]> {
  const mayBeSame = (entry: ParsedEntry) =>
    candidates.some(({ entry: other }) => familyOf(other) === familyOf(entry));
  const known = await Promise.all(
    listed.filter(mayBeSame).map(async (entry) => ({ entry, identity: await identityOf(entry) })),
  );
  const grid = [...listed];
  return candidates.map(({ entry, identity, warnings }) => {
    const same = known.find(
      (member) =>
        member.identity === identity ||
        (entry.kind === 'sftp' && member.entry.address === entry.address),
    );
    if (same) {
      const index = grid.indexOf(same.entry);
      const offered = offerAgain(editor, index, same.entry, entry);
      same.entry = offered.entry;
      grid[index] = offered.entry;
      const notes = offered.warnings;
      return { server: listingOf(same.entry), added: false, warnings: [...warnings, ...notes] };
    }
    const sameId = grid.find(({ id }) => id === entry.options.id);
    if (sameId) throw idTakenError(sameId.id, sameId);
    const named = nameEntry(entry, new Set(grid.map(({ id }) => id)));
    grid.push(named);
    known.push({ entry: named, identity });
    editor.addServer({ id: named.id, url: urlOf(entry), ...entry.options });
    const notes = missingCredentialWarnings(named);
    return { server: listingOf(named), added: true, warnings: [...warnings, ...notes] };
  });
}

/** A server that is listed already keeps its options. A Tahoe-LAFS server gains new addresses. */
function offerAgain(
  editor: ConfigEditor,
  index: number,
  listed: NamedEntry,
  offered: ParsedEntry,
): { entry: NamedEntry; warnings: string[] } {
  const address = listed.kind === 'tahoe' ? mergeNurls(listed.address, offered.address) : undefined;
  if (address === undefined) {
    return { entry: listed, warnings: ignoredOptionWarnings(listed, offered) };
  }
  const entry = { ...listed, address };
  const warnings = ignoredOptionWarnings(entry, { ...offered, address });
  if (address !== listed.address) {
    editor.setUrl(index, address, { ...listed.options, id: listed.id });
    warnings.push(`"${listed.id}" is in the grid already, and now has this address too.`);
  }
  return { entry, warnings };
}

/** One disk is one server, whether it is plugged in or reached by SFTP. */
function familyOf(entry: ParsedEntry): string {
  return hasMarker(entry) ? 'folder' : entry.kind;
}

export async function checkFolder(path: string): Promise<void> {
  const stats = await stat(path).catch((error: unknown) => systemCodeOf(error));
  if (stats === 'ENOENT' || (typeof stats === 'object' && stats.isDirectory())) return;
  throw invalidConfig(
    `Cannot use ${path} as a folder server. Name a directory that you can write to.`,
  );
}

/** Gives an entry its folder's identity, and its capacity if it is weighted by that. */
async function prepareFolder(
  entry: ParsedEntry,
  listed: readonly NamedEntry[],
): Promise<Omit<PreparedServer, 'identity'>> {
  const same = listed.find(({ address }) => address === entry.address);
  // A listed folder without a marker is an unmounted disk, so it must not get a new marker.
  const expected = same?.options.identity ?? entry.options.identity;
  const place = { ...entry, options: { ...same?.options, ...entry.options } };
  const found = expected === undefined ? {} : await probeEntry(place);
  const { identity, totalBytes, warnings } =
    expected === undefined || found.identity === expected
      ? await setUpEntry(place)
      : {
          identity: expected,
          totalBytes: undefined,
          warnings: absenceWarnings(same, found, listed),
        };
  const isMeasured = lacksCapacity(entry.options) && !same;
  if (isMeasured && totalBytes === undefined) throw unknownCapacity(entry.location);
  const options = { ...entry.options, identity, ...(isMeasured && { capacity: totalBytes }) };
  return { entry: { ...entry, options }, warnings };
}

/** Warns if a folder is already listed but holds none of the grid's disks, and gives the remedy. */
function absenceWarnings(
  same: NamedEntry | undefined,
  { identity, failure }: Awaited<ReturnType<typeof probeEntry>>,
  listed: readonly NamedEntry[],
): string[] {
  if (failure !== undefined) return [failure];
  if (same?.options.identity === undefined) return [];
  if (identity !== undefined && listed.some(({ options }) => options.identity === identity)) {
    return [];
  }
  return [
    `The disk of "${same.id}" is not at ${same.location}, so that server is offline. Mount it. If ` +
      `this is a new disk in place of a lost one, run ${nameStep(`server replace ${same.id}`, 'replaceServer()')}.`,
  ];
}

/** The URL to store. A path that could be misread, as with a `?`, becomes a `file://` URL. */
export function urlOf({ kind, address }: ParsedEntry): string {
  return kind === 'folder' && /\?|\s$/.test(address) ? pathToFileURL(address).href : address;
}

function missingCredentialWarnings({ kind, id, options }: NamedEntry): string[] {
  if (kind !== 's3' || (options.profile ?? options.accessKeyEnv) !== undefined) return [];
  return [
    `"${id}" names no credentials, and is unusable until it does. Give its entry in the config a ` +
      'profile, or accessKeyEnv and secretKeyEnv.',
  ];
}

function ignoredOptionWarnings(listed: NamedEntry, offered: ParsedEntry): string[] {
  const has = new Map<string, unknown>(Object.entries({ ...listed.options, id: listed.id }));
  const differing = Object.entries(offered.options)
    .filter(([key, value]) => key !== 'identity' && (has.get(key) ?? false) !== value)
    .map(([key]) => key);
  if (listed.address !== offered.address) differing.unshift('url');
  if (differing.length === 0) return [];
  const advice =
    hasMarker(listed) && differing.includes('url')
      ? `To use it at this place, run ${nameStep(`server replace ${listed.id}`, 'replaceServer()')} with the new path or URL.`
      : 'To change that, edit the config, or remove it and add it again.';
  return [
    `${offered.location} is in the grid already as "${listed.id}", and keeps its own ` +
      `${differing.join(', ')}. ${advice}`,
  ];
}

function idTakenError(id: string, by: ParsedEntry): Error {
  return invalidConfig(`The id "${id}" belongs to ${by.location}. Choose another.`);
}
