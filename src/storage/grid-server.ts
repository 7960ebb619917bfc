import type { StorageServer } from './storage-server.js';

/** A server as a member of a grid: its name there, and what placement should know of it. */
export interface GridServer {
  readonly id: string;
  readonly storage: StorageServer;
  /** Servers that can fail together share a zone. */
  readonly zone?: string;
  /** Comes first in every file's order. */
  readonly preferred?: boolean;
  /** Its shares can be read, but do not count, and it gets no more. */
  readonly draining?: boolean;
}

/** As much of a server as a download needs. */
export interface ReadableServer extends Omit<GridServer, 'storage'> {
  readonly storage: Pick<StorageServer, 'list' | 'read'>;
}
