import http from 'node:http';
import https from 'node:https';
import { isIP, Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { connect } from 'node:tls';
import { invariant } from '../../errors.js';
import { StorageError } from '../storage-error.js';
import { ADDRESS_ATTEMPT_TIMEOUT_MS, brokenConnection, isSuccess } from './http-message.js';
import { authorityOf, type ProxyAddress } from './proxy-address.js';
import { faultOfStatus } from './status-fault.js';

/** An abandoned request cannot withdraw its CONNECT, so this bounds how long one stays open. */
const CONNECT_TIMEOUT_MS = 120_000;

/**
 * An agent that reaches servers through a proxy's CONNECT. TLS runs from end to end, so the proxy
 * learns only the host and port.
 */
export class TunnelAgent extends https.Agent {
  readonly #proxy: ProxyAddress;
  readonly #opening = new Set<http.ClientRequest>();

  constructor(options: https.AgentOptions, proxy: ProxyAddress) {
    super(options);
    this.#proxy = proxy;
  }

  override createConnection(
    { host: target, port }: https.RequestOptions,
    done?: (error: Error | null, socket: Duplex) => void,
  ): undefined {
    invariant(done, 'an agent to wait for its connection');
    const host = target ?? '';
    const opening = this.#requestTunnel(authorityOf(host, Number(port)));
    // Node ignores the socket that comes with an error.
    const fail = (error: Error): void => done(error, new Socket());
    this.#opening.add(opening);
    opening.on('close', () => this.#opening.delete(opening));
    opening.on('timeout', () => opening.destroy());
    opening.on('error', (error) => fail(brokenConnection(`the proxy ${this.#proxy.host}`, error)));
    opening.on('connect', ({ statusCode = 0 }, socket) => {
      socket.setTimeout(0).setNoDelay();
      if (isSuccess(statusCode)) {
        done(null, connect({ socket, host, ...(!isIP(host) && { servername: host }) }));
      } else {
        socket.destroy();
        fail(proxyRefusal(this.#proxy, statusCode));
      }
    });
    opening.end();
  }

  override destroy(): void {
    for (const opening of this.#opening) opening.destroy();
    super.destroy();
  }

  #requestTunnel(authority: string): http.ClientRequest {
    const { host, port, secure, headers } = this.#proxy;
    const options = {
      host,
      port,
      method: 'CONNECT',
      path: authority,
      agent: false,
      headers: { ...headers, host: authority },
      servername: serverNameOf(this.#proxy),
      timeout: CONNECT_TIMEOUT_MS,
      autoSelectFamilyAttemptTimeout: ADDRESS_ATTEMPT_TIMEOUT_MS,
    };
    return (secure ? https : http).request(options);
  }
}

/** Without it, Node checks a proxy's certificate against the `Host` header, which is the server's. */
export function serverNameOf({ host }: ProxyAddress): string {
  return isIP(host) ? '' : host;
}

/** It has no `httpStatus`, because the server never answered. */
export function proxyRefusal({ host }: ProxyAddress, status: number): StorageError {
  const fault = faultOfStatus(status) === 'permanent' ? 'permanent' : 'transient';
  const advice = status === 407 ? " Check the user and password in the proxy's URL." : '';
  const message = `The proxy ${host} did not connect to the server (HTTP ${status}).${advice}`;
  return new StorageError(fault, message);
}
