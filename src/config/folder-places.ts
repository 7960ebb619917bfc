/* What is the same for a folder of this machine and for one that is reached by SFTP. */
import { messageOf } from '../errors.js';
import type { FolderFacts, ReadyFolder } from '../storage/folder/set-up-folder.js';
import { probeFolder } from './folder-probes.js';
import type { ParsedEntry } from './server-entry.js';

/** Whether a server has the folder layout, and so is known by its marker. */
export function hasMarker({ kind }: Pick<ParsedEntry, 'kind'>): boolean {
  return kind === 'folder' || kind === 'sftp';
}

/** Creates an entry's folder if need be, tries it, and marks it. */
export async function setUpEntry({ kind, address, options }: ParsedEntry): Promise<ReadyFolder> {
  if (kind === 'folder') {
    const { setUpLocalFolder } = await import('../storage/folder/local-setup.js');
    return setUpLocalFolder(address);
  }
  const { setUpSftpFolder } = await import('../storage/sftp/sftp-setup.js');
  return setUpSftpFolder({ url: address, sshConfig: options.sshConfig });
}

/** Looks at an entry's folder, for a limited time. `failure` says why a server was not reached. */
export async function probeEntry(
  entry: ParsedEntry,
): Promise<Partial<FolderFacts> & { readonly failure?: string }> {
  if (entry.kind === 'folder') return (await probeFolder(entry.address)) ?? {};
  return inspectSftpEntry(entry).catch((error: unknown) => ({ failure: messageOf(error) }));
}

export async function inspectSftpEntry({ address, options }: ParsedEntry) {
  const { inspectSftpFolder } = await import('../storage/sftp/sftp-setup.js');
  return inspectSftpFolder({ url: address, sshConfig: options.sshConfig });
}
