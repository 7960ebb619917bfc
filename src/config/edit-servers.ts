import { nameStep } from '../base/audience.js';
import { quote } from '../base/quote.js';
import { likelySpelling } from '../base/spelling.js';
import { invariant, WaybillError } from '../errors.js';
import { editConfig, readConfig, type ConfigEditor } from './config-file.js';
import { resolveHome } from './home-paths.js';
import { ensureSecret } from './home-secrets.js';
import {
  addPreparedServers,
  checkNewServers,
  prepareServers,
  type AddServerResult,
} from './new-servers.js';
import { parseEntry, type NamedEntry } from './server-entry.js';
import { listingOf, type ServerListing } from './server-listing.js';
import type { ServerOptions } from './server-options.js';

/**
 * Adds a server to a home's grid, and makes the home if there is none. A folder is created, tried
 * and marked, on this machine or over SFTP, and a relative path starts at the working folder. No
 * request is sent to other kinds of server.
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
    if (draining !== (entry.options.draining ?? false)) {
      editor.setOption(index, 'draining', draining);
    }
  });
  return { ...server, draining };
}

export async function editServer(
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
export function findServer(entries: readonly NamedEntry[], id: string): NamedEntry {
  const found = entries.find((entry) => entry.id === id);
  if (found) return found;
  const ids = entries.map((entry) => entry.id);
  const likely = ids.find((known) => known.startsWith(id)) ?? likelySpelling(id, ids);
  const advice = likely
    ? `Did you mean "${likely}"?`
    : `${nameStep('server list', 'listServers()')} shows the ids.`;
  throw new WaybillError('INVALID_ARGUMENT', `No server has ${quote(id)} as its id. ${advice}`);
}
