import { stat } from 'node:fs/promises';
import { pathToFileURL } from 'node:url';
import { systemCodeOf } from '../errors.js';
import type { ConfigEditor } from './config-file.js';
import { probeIdentity } from './folder-probes.js';
import { identityOf } from './open-storage.js';
import { nameEntry, type NamedEntry, type ParsedEntry } from './server-entry.js';
import { listingOf, type ServerListing } from './server-listing.js';
import { invalidConfig } from './values.js';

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

/**
 * Writes identity markers into new folders. This is slow, so it runs before the config is locked.
 */
export async function prepareServers(
  entries: readonly ParsedEntry[],
  listed: readonly NamedEntry[],
): Promise<PreparedServer[]> {
  const candidates: PreparedServer[] = [];
  for (const given of entries) {
    const entry = given.kind === 'folder' ? await withIdentity(given, listed) : given;
    const warnings = await lostDiskWarnings(entry, listed);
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
  const kinds = new Set(candidates.map(({ entry }) => entry.kind));
  const known = await Promise.all(
    listed
      .filter(({ kind }) => kinds.has(kind))
      .map(async (entry) => ({ entry, identity: await identityOf(entry) })),
  );
  const grid = [...listed];
  return candidates.map(({ entry, identity, warnings }) => {
    const same = known.find((member) => member.identity === identity)?.entry;
    if (same)
      return {
        server: listingOf(same),
        added: false,
        warnings: [...warnings, ...ignoredOptionWarnings(same, entry)],
      };
    const sameId = grid.find(({ id }) => id === entry.options.id);
    if (sameId) throw idTakenError(sameId.id, sameId);
    const named = nameEntry(entry, new Set(grid.map(({ id }) => id)));
    grid.push(named);
    known.push({ entry: named, identity });
    editor.addServer({ id: named.id, url: urlOf(entry), ...entry.options });
    return { server: listingOf(named), added: true, warnings: missingCredentialWarnings(named) };
  });
}

export async function checkFolder(path: string): Promise<void> {
  const stats = await stat(path).catch((error: unknown) => systemCodeOf(error));
  if (stats === 'ENOENT' || (typeof stats === 'object' && stats.isDirectory())) return;
  throw invalidConfig(
    `Cannot use ${path} as a folder server. Name a directory that you can write to.`,
  );
}

async function withIdentity(entry: ParsedEntry, listed: readonly NamedEntry[]) {
  const { markFolder } = await import('../storage/folder/folder-marker.js');
  // A listed folder without a marker is an unmounted disk, so it must not get a new marker.
  const identity =
    listed.find(({ address }) => address === entry.address)?.options.identity ??
    entry.options.identity ??
    (await markFolder(entry.address));
  return { ...entry, options: { ...entry.options, identity } };
}

/** Warns if a folder is already listed but holds none of the grid's disks, and gives the remedy. */
async function lostDiskWarnings(
  entry: ParsedEntry,
  listed: readonly NamedEntry[],
): Promise<string[]> {
  const same = listed.find(({ address }) => address === entry.address);
  if (entry.kind !== 'folder' || same?.options.identity === undefined) return [];
  const found = await probeIdentity(entry.address);
  if (found !== undefined && listed.some(({ options }) => options.identity === found)) return [];
  return [
    `The disk of "${same.id}" is not at ${same.location}, so that server is offline. Mount it. If ` +
      `this is a new disk in place of a lost one, run "waybill server replace ${same.id}".`,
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
  return [
    `${offered.location} is in the grid already as "${listed.id}", and keeps its own ` +
      `${differing.join(', ')}. To change that, edit the config, or remove it and add it again.`,
  ];
}

function idTakenError(id: string, by: ParsedEntry): Error {
  return invalidConfig(`The id "${id}" belongs to ${by.location}. Choose another.`);
}
