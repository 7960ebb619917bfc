import { CancelScope } from '../../base/cancel-scope.js';
import { sleep, systemClock, type Clock } from '../../base/clock.js';
import { Directories } from '../folder/directories.js';
import { markerPath } from '../folder/identity-marker.js';
import { LayoutServer } from '../folder/layout-server.js';
import { Partials } from '../folder/partials.js';
import type { StorageServer } from '../storage-server.js';
import { parseSftpAddress } from './sftp-address.js';
import { SftpConnections } from './sftp-connections.js';
import { SftpIo } from './sftp-io.js';
import { SftpWriter } from './sftp-writer.js';

/** How long `close` waits for the renames that record progress. */
const FLUSH_TIMEOUT_MS = 1000;

/** Which folder on which SSH server to use. */
export interface SftpServerOptions {
  /** `sftp://user@host:port/path`. */
  readonly url: string;
  /** The identity in the folder's marker. While the folder lacks it, the server is offline. */
  readonly identity: string;
  /** A file for `ssh` to read in place of `~/.ssh/config`. */
  readonly sshConfig?: string | undefined;
  /** For tests. By default, the system's clock. */
  readonly clock?: Clock;
}

/**
 * A folder that is reached through the system's `ssh`. It has the layout, identity and server order
 * of the same folder on this machine. It connects at its first request, and again when it must.
 */
export function sftpServer(options: SftpServerOptions): StorageServer {
  const { identity, sshConfig, clock = systemClock } = options;
  const address = parseSftpAddress(options.url);
  const connections = new SftpConnections({ address, sshConfig, clock });
  const io = new SftpIo(connections, address, markerPath(address.url, identity));
  const directories = new Directories(io);
  const partials = new Partials(io, directories);
  const writer = new SftpWriter(io, connections, directories, partials);
  const disconnect = async (): Promise<void> => {
    const flushing = new CancelScope();
    void writer.flush().then(() => flushing.cancel());
    await sleep(clock, FLUSH_TIMEOUT_MS, flushing.signal);
    await connections.close();
  };
  const parts = { io, directories, partials, writer, disconnect };
  return new LayoutServer({ kind: 'sftp', identity, clock, ...parts });
}
