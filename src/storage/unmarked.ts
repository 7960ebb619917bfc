import { createHash } from 'node:crypto';
import type { StorageServer } from './storage-server.js';

const UNMARKED = 'unmarked-';

/** The identity of a folder whose marker is unknown. It matches none, so the server is offline. */
export function placeholderIdentity(path: string): string {
  return UNMARKED + createHash('sha256').update(path).digest('hex').slice(0, 32);
}

export function isUnmarked(storage: StorageServer): boolean {
  return storage.traits.identity.startsWith(UNMARKED);
}
