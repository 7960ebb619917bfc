import { isIP, isIPv6, type TcpNetConnectOpts } from 'node:net';
import { connect, type ConnectionOptions, type TLSSocket } from 'node:tls';
import { ADDRESS_ATTEMPT_MS } from '../../http/http-message.js';
import type { Nurl } from '../nurl.js';
import { pinnedOptions } from './key-pin.js';

/** The server hangs up after 60 idle seconds, and a request must not cross its FIN. */
const IDLE_MS = 45_000;

/** All sockets read into this, so that a download makes no garbage on its way in. */
const inbox = Buffer.allocUnsafeSlow(64 * 1024);

/** Where a server listens, and the hash of its key. */
export type Peer = Pick<Nurl, 'host' | 'port' | 'keyHash'>;

/** Begins a connection whose key is yet to be checked. Bytes are lent until `onBytes` returns. */
export function openSocket({ host, port }: Peer, onBytes: (bytes: Buffer) => void): TLSSocket {
  const options: ConnectionOptions & TcpNetConnectOpts = {
    ...pinnedOptions(),
    host,
    port,
    ...(isIP(host) === 0 && { servername: host }),
    autoSelectFamilyAttemptTimeout: ADDRESS_ATTEMPT_MS,
    onread: {
      buffer: inbox,
      callback(count) {
        onBytes(inbox.subarray(0, count));
        return true;
      },
    },
  };
  return connect(options).setNoDelay().setKeepAlive(true, 1000).setTimeout(IDLE_MS);
}

export function authorityOf({ host, port }: Peer): string {
  return `${isIPv6(host) ? `[${host}]` : host}:${port}`;
}
