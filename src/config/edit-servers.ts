import { existsSync } from 'node:fs';
import { stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { invariant, WaybillError } from '../errors.js';
import { editConfig, readConfig, type ConfigEditor } from './config-file.js';
import { sharedDeviceWarnings } from './folder-probes.js';
import { invalidConfig } from './values.js';
import {
  checkFolder,
  checkNewServers,
  addPreparedServers,
  prepareServers,
  urlOf,
  type AddServerResult,
} from './new-servers.js';
import { resolveHome } from './home-paths.js';
import { ensureSecret } from './home-secrets.js';
import { quote } from '../base/quote.js';
import { parseEntry, type NamedEntry } from './server-entry.js';
import { listingOf, type ServerListing } from './server-listing.js';
import type { ServerOptions } from './server-options.js';
import { likelySpelling } from '../base/spelling.js';

/**
 * Adds a server to a home's grid, and makes the home if there is none. A folder is created and
 * marked, and a relative path starts at the working folder. No request is sent.
 */
export async function addServer(
  home: string,
  url: string,
  options: ServerOptions = {},
): Promise<AddServerResult> {
  const path = resolveHome(home);
  const entries = [parseEntry({ ...options, url }, '.')];
  const config = await readConfig(path);
  await checkNewServers(entries, config?.entries ?? []);
  const candidates = await prepareServers(entries, config?.entries ?? []);
  if (!config) {
    await ensureSecret(path, 'convergence');
    await ensureSecret(path, 'secret');
  }
  const [result] = await editConfig(path, (editor, { entries: listed }) =>
    addPreparedServers(editor, listed, candidates),
  );
  invariant(result, 'a result for each server');
  return result;
}

/** The result of replacing a server's disk. */
export interface ReplaceServerResult {
  readonly server: ServerListing;
  /** False if the folder already held this server's disk, so nothing changed. */
  readonly replaced: boolean;
  readonly warnings: readonly string[];
}

/**
 * Gives a folder server a new disk, at its old path or at another. The folder must exist, and is
 * marked if it has no marker. The server keeps its id and options. Repair afterwards.
 */
export async function replaceServer(
  home: string,
  id: string,
  path?: string,
): Promise<ReplaceServerResult> {
  const { markFolder, readFolderIdentity } = await import('../storage/folder/folder-marker.js');
  const listed = (await readConfig(resolveHome(home)))?.entries ?? [];
  const old = findServer(listed, id);
  const folder = path === undefined ? old : parseEntry(path, '.');
  if (old.kind !== 'folder' || folder.kind !== 'folder') {
    throw invalidConfig(
      'Only a folder can be replaced. Use "waybill server add" and "server remove".',
    );
  }
  // A mount point may vanish with its disk. Making it again would put the shares on the wrong disk.
  if (!existsSync(folder.address) && !(await isMountPoint(dirname(folder.address)))) {
    throw invalidConfig(`There is no folder ${folder.location}. Mount the new disk, and make it.`);
  }
  await checkFolder(folder.address);
  const found = await readFolderIdentity(folder.address);
  const owner = listed.find(
    (other) =>
      other.id !== id &&
      (other.address === folder.address ||
        (found !== undefined && other.options.identity === found)),
  );
  if (owner) {
    throw invalidConfig(
      `${folder.location} belongs to the server "${owner.id}". Nothing was changed.`,
    );
  }
  const identity = await markFolder(folder.address);
  await editServer(home, id, (editor, index, entry) => {
    if (entry.address !== folder.address) {
      editor.setOption(index, 'url', urlOf(folder));
      // The old URL's query may have held these options, so they are written out as keys.
      for (const [key, value] of Object.entries({ ...entry.options, id })) {
        editor.setOption(index, key, value);
      }
    }
    if (entry.options.identity !== identity) editor.setOption(index, 'identity', identity);
  });
  const entries = (await readConfig(resolveHome(home)))?.entries ?? [];
  return {
    server: listingOf(findServer(entries, id)),
    replaced: identity !== old.options.identity || folder.address !== old.address,
    warnings: await sharedDeviceWarnings(entries),
  };
}

async function isMountPoint(path: string): Promise<boolean> {
  const [own, parent] = await Promise.all(
    [path, dirname(path)].map((directory) => stat(directory).catch(() => undefined)),
  );
  return own !== undefined && own.dev !== parent?.dev;
}

/** Takes a server out of the config. Its shares stay where they are. */
export function removeServer(home: string, id: string): Promise<ServerListing> {
  return editServer(home, id, (editor, index) => editor.removeServer(index));
}

/** Marks a server as draining, so that its shares no longer count. `false` removes the mark. */
export async function drainServer(
  home: string,
  id: string,
  draining = true,
): Promise<ServerListing> {
  const server = await editServer(home, id, (editor, index, entry) => {
    if (draining !== (entry.options.draining ?? false))
      editor.setOption(index, 'draining', draining);
  });
  return { ...server, draining };
}

async function editServer(
  home: string,
  id: string,
  change: (editor: ConfigEditor, index: number, entry: NamedEntry) => void,
): Promise<ServerListing> {
  const path = resolveHome(home);
  // Checking the id before the edit keeps a mistaken command from creating a home.
  findServer((await readConfig(path))?.entries ?? [], id);
  return editConfig(path, (editor, { entries }) => {
    const server = findServer(entries, id);
    for (const [index, entry] of [...entries.entries()].reverse()) {
      if (entry.id === server.id) change(editor, index, entry);
    }
    return listingOf(server);
  });
}

/** Finds a server by its whole id. With prefixes, removing `disk1` twice would remove `disk10`. */
function findServer(entries: readonly NamedEntry[], id: string): NamedEntry {
  const found = entries.find((entry) => entry.id === id);
  if (found) return found;
  const ids = entries.map((entry) => entry.id);
  const likely = ids.find((known) => known.startsWith(id)) ?? likelySpelling(id, ids);
  const advice = likely ? `Did you mean "${likely}"?` : '"waybill server list" shows the ids.';
  throw new WaybillError('INVALID_ARGUMENT', `No server has ${quote(id)} as its id. ${advice}`);
}
