import { systemClock, type Clock } from '../../base/clock.js';
import type { StorageServer } from '../storage-server.js';
import { Directories } from './directories.js';
import { addressOf } from './folder-marker.js';
import { LayoutServer } from './layout-server.js';
import { LocalIo } from './local-io.js';
import { Partials } from './partials.js';
import { ShareWriter } from './share-writer.js';

/** Which folder to use. */
export interface FolderServerOptions {
  readonly path: string;
  /** What `markFolder` returned. While the folder does not carry it, the server is offline. */
  readonly identity: string;
  /** For tests. By default, the system's clock. */
  readonly clock?: Clock;
}

/**
 * A server that keeps shares in a folder, laid out as a Tahoe-LAFS server's `storage/`. Shares have
 * no leases. Unfinished ones wait in `shares/incoming`, and never expire. Deleting files there is
 * safe at any time: an upload that still wants one sends it again.
 *
 * @example
 * ```ts
 * const path = '/mnt/disk1/waybill';
 * const storage = folderServer({ path, identity: await markFolder(path) });
 * ```
 */
export function folderServer(options: FolderServerOptions): StorageServer {
  const { path, identity, clock = systemClock } = options;
  const io = new LocalIo(addressOf(path, identity));
  const directories = new Directories(io);
  const partials = new Partials(io, directories);
  const writer = new ShareWriter(io, directories, partials);
  return new LayoutServer({ kind: 'folder', identity, clock, io, directories, partials, writer });
}
