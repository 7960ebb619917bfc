import { existsSync } from 'node:fs';
import { stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { nameStep } from '../base/audience.js';
import { ignoreError } from '../base/ignore-error.js';
import { readConfig } from './config-file.js';
import { editServer, findServer } from './edit-servers.js';
import { hasMarker, inspectSftpEntry, setUpEntry } from './folder-places.js';
import { sharedDeviceWarnings } from './folder-probes.js';
import { resolveHome } from './home-paths.js';
import { checkFolder, urlOf } from './new-servers.js';
import { parseEntry, type NamedEntry, type ParsedEntry } from './server-entry.js';
import { listingOf, type ServerListing } from './server-listing.js';
import { invalidConfig } from './values.js';

/** The result of replacing a server's disk. */
export interface ReplaceServerResult {
  readonly server: ServerListing;
  /** False if the folder already held this server's disk, so nothing changed. */
  readonly replaced: boolean;
  readonly warnings: readonly string[];
}

/**
 * Gives a folder or SFTP server a new disk, at its old place or at another path or `sftp://` URL.
 * The folder must exist, and is marked if it has no marker. The server keeps its id and options.
 * Repair afterwards.
 */
export async function replaceServer(
  home: string,
  id: string,
  path?: string,
): Promise<ReplaceServerResult> {
  const listed = (await readConfig(resolveHome(home)))?.entries ?? [];
  const old = findServer(listed, id);
  const folder = path === undefined ? old : newPlace(old, parseEntry(path, '.'));
  if (!hasMarker(old) || !hasMarker(folder)) {
    throw invalidConfig(
      `Only a folder can be replaced. Use ${nameStep('server add', 'addServer()')} and ` +
        `${nameStep('server remove', 'removeServer()')}.`,
    );
  }
  const found = await identityAt(folder);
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
  const { identity, totalBytes, warnings } = await setUpEntry(folder);
  await editServer(home, id, (editor, index, entry) => {
    const { sshConfig } = folder.options;
    if (entry.address !== folder.address || entry.options.sshConfig !== sshConfig) {
      editor.setUrl(index, urlOf(folder), { ...entry.options, id, sshConfig });
    }
    if (entry.options.identity === identity) return;
    editor.setOption(index, 'identity', identity);
    if (entry.options.weight === 'capacity' && totalBytes !== undefined) {
      editor.setOption(index, 'capacity', totalBytes);
    }
  });
  const entries = (await readConfig(resolveHome(home)))?.entries ?? [];
  return {
    server: listingOf(findServer(entries, id)),
    replaced: identity !== old.options.identity || folder.address !== old.address,
    warnings: [...warnings, ...(await sharedDeviceWarnings(entries))],
  };
}

/** An SFTP server goes on using its config for `ssh`, unless the new URL names another. */
function newPlace(old: NamedEntry, given: ParsedEntry): ParsedEntry {
  if (given.kind !== 'sftp') return given;
  return { ...given, options: { sshConfig: given.options.sshConfig ?? old.options.sshConfig } };
}

/** A mount point may vanish with its disk. Making it again would put shares on the wrong disk. */
async function identityAt(folder: ParsedEntry): Promise<string | undefined> {
  const missing = `There is no folder ${folder.location}. Mount the new disk, and make it.`;
  if (folder.kind === 'sftp') {
    const { exists, identity } = await inspectSftpEntry(folder);
    if (!exists) throw invalidConfig(missing);
    return identity;
  }
  if (!existsSync(folder.address) && !(await isMountPoint(dirname(folder.address)))) {
    throw invalidConfig(missing);
  }
  await checkFolder(folder.address);
  const { readFolderIdentity } = await import('../storage/folder/folder-marker.js');
  return readFolderIdentity(folder.address);
}

async function isMountPoint(path: string): Promise<boolean> {
  const [own, parent] = await Promise.all(
    [path, dirname(path)].map((directory) => stat(directory).catch(ignoreError)),
  );
  return own !== undefined && own.dev !== parent?.dev;
}
