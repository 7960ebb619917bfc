import { fromBase32 } from '../format/base32.js';
import type { StorageServer } from '../storage/storage-server.js';
import { placeholderIdentity } from '../storage/unmarked.js';
import { probeIdentity } from './folder-probes.js';
import type { ParsedEntry } from './server-entry.js';

/** Creates an entry's back end, importing only that back end's code. It sends no request. */
export async function openStorage({ kind, address, options }: ParsedEntry): Promise<StorageServer> {
  switch (kind) {
    case 'folder': {
      const { folderServer } = await import('../storage/folder/folder-server.js');
      const identity =
        options.identity ?? (await probeIdentity(address)) ?? placeholderIdentity(address);
      return folderServer({ path: address, identity });
    }
    case 'sftp': {
      const { sftpServer } = await import('../storage/sftp/sftp-server.js');
      const identity = options.identity ?? placeholderIdentity(address);
      return sftpServer({ url: address, identity, sshConfig: options.sshConfig });
    }
    case 'tahoe': {
      const { tahoeServer } = await import('../storage/tahoe/tahoe-server.js');
      const seed = options.permutationSeed;
      return tahoeServer({
        url: address,
        permutationSeed: seed === undefined ? undefined : fromBase32(seed),
      });
    }
    case 's3': {
      const { s3Server } = await import('../storage/s3/s3-server.js');
      return s3Server({ url: address, ...options });
    }
  }
}

/** The identity of an entry's server, which is the same for every address that reaches it. */
export async function identityOf(entry: ParsedEntry): Promise<string> {
  const storage = await openStorage(entry);
  await storage.close();
  return storage.traits.identity;
}
