import type { StorageServer } from './storage-server.js';

/** A member of a grid: a back end, with its id and its placement settings. */
export interface GridServer {
  readonly id: string;
  readonly storage: StorageServer;
  /** Servers that can fail together share a zone. */
  readonly zone?: string;
  /** The server comes first in every file's server order. */
  readonly preferred?: boolean;
  /** The server's shares can be read, but do not count towards happiness. It gets no new ones. */
  readonly draining?: boolean;
  /** With more servers than shares, a larger weight takes more files. Above 0, and by default 1. */
  readonly weight?: number;
  /** How often maintenance reads its shares back, if not as often as elsewhere. `Infinity` is never. */
  readonly scrubEveryMs?: number;
}

/** The part of a `GridServer` that a download needs. */
export interface ReadableServer extends Omit<GridServer, 'storage'> {
  readonly storage: Pick<StorageServer, 'list' | 'read'>;
}

/** The servers that are not draining, or all of them if every one is. */
export function stayingOrAll(servers: readonly GridServer[]): readonly GridServer[] {
  const staying = servers.filter(({ draining }) => !draining);
  return staying.length > 0 ? staying : servers;
}
