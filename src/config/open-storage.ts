import { createHash } from 'node:crypto';
import { fromBase32 } from '../format/base32.js';
import type { StorageServer } from '../storage/storage-server.js';
import { probeIdentity } from './folder-probes.js';
import type { ParsedEntry } from './server-entry.js';

const UNMARKED = 'unmarked-';

/** Makes an entry's back end, and loads only that one's code. It sends no request. */
export async function openStorage({ kind, address, options }: ParsedEntry): Promise<StorageServer> {
  switch (kind) {
    case 'folder': {
      const { folderServer } = await import('../storage/folder/folder-server.js');
      const identity = options.identity ?? (await probeIdentity(address)) ?? unmarked(address);
      return folderServer({ path: address, identity });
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

/** What tells this server from every other, however it is reached. */
export async function identityOf(entry: ParsedEntry): Promise<string> {
  const storage = await openStorage(entry);
  await storage.close();
  return storage.traits.identity;
}

export function isUnmarked(storage: StorageServer): boolean {
  return storage.traits.identity.startsWith(UNMARKED);
}

/** An identity that no marker has, so the folder is an offline server. */
function unmarked(path: string): string {
  return UNMARKED + createHash('sha256').update(path).digest('hex').slice(0, 32);
}
