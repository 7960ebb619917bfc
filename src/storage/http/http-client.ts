import http from 'node:http';
import https from 'node:https';
import { CancelScope, onAbort } from '../../base/cancel-scope.js';
import { abandoned } from '../request-errors.js';
import { HttpExchange } from './http-exchange.js';
import {
  ADDRESS_ATTEMPT_TIMEOUT_MS,
  closedConnections,
  contentLengthOf,
  type HttpReply,
  type HttpRequest,
} from './http-message.js';
import { PinnedAgent } from './pinned-agent.js';
import { authorityOf, type ProxyAddress } from './proxy-address.js';
import { proxyRefusal, serverNameOf, TunnelAgent } from './tunnel-agent.js';

/** A server's address, and the settings of connections to it. */
export interface Origin {
  /** A name or an address, without brackets. */
  readonly host: string;
  readonly port: number;
  readonly secure: boolean;
  /** Pins the server's public key, in place of checking its certificate. It needs `secure`. */
  readonly keyHash?: Uint8Array;
  /** The proxy to go through. It is not used with `keyHash`. */
  readonly proxy?: ProxyAddress | undefined;
  /** Idle connections are dropped after this. It must be less than the server's own limit. */
  readonly idleMs: number;
  /** Further requests wait for a connection to come free. */
  readonly maxConnections: number;
}

/**
 * Keep-alive connections to one server. Idle ones never keep the process alive. A connection has
 * one request at a time: servers on Twisted 24.3 or older answer pipelined requests out of order.
 */
export class HttpClient {
  readonly #origin: Origin;
  readonly #agent: http.Agent;
  /** The proxy, if it is sent whole requests. That is how plain HTTP goes through one. */
  readonly #forwarder: ProxyAddress | undefined;
  readonly #scope = new CancelScope();

  constructor(origin: Origin) {
    const { secure, keyHash, proxy, idleMs, maxConnections } = origin;
    const options = {
      keepAlive: true,
      maxSockets: maxConnections,
      timeout: idleMs,
      noDelay: true,
      autoSelectFamilyAttemptTimeout: ADDRESS_ATTEMPT_TIMEOUT_MS,
    };
    this.#origin = origin;
    this.#forwarder = secure ? undefined : proxy;
    if (keyHash) this.#agent = new PinnedAgent(options, keyHash);
    else if (secure && proxy) this.#agent = new TunnelAgent(options, proxy);
    else this.#agent = new (secure || proxy?.secure ? https : http).Agent(options);
  }

  /** Sends one request, once. Any status counts as a reply, and no redirect is followed. */
  async send(request: HttpRequest, signal: AbortSignal): Promise<HttpReply> {
    this.throwIfUnusable(signal);
    const agent = this.#agent;
    const outgoing = this.#open(request);

    // Node writes nothing, not even the headers, until the exchange begins to send.
    const peer = this.#forwarder && `the proxy ${this.#forwarder.host}`;
    const exchange = new HttpExchange(outgoing, request, peer);
    outgoing.on('socket', (socket) => {
      const onVerified = (error?: Error): void => (error ? exchange.fail(error) : exchange.send());
      if (agent instanceof PinnedAgent) agent.verifyKey(socket, onVerified);
      else exchange.send();
    });
    const unsubscribers = [
      onAbort(signal, () => exchange.fail(abandoned(signal))),
      onAbort(this.#scope.signal, () => exchange.fail(closedConnections())),
    ];
    try {
      const reply = await exchange.reply;
      if (this.#forwarder && reply.status === 407) throw proxyRefusal(this.#forwarder, 407);
      return reply;
    } finally {
      for (const unsubscribe of unsubscribers) unsubscribe();
    }
  }

  /** Throws if the signal has aborted or the client is closed. */
  throwIfUnusable(signal: AbortSignal): void {
    if (signal.aborted) throw abandoned(signal);
    if (this.#scope.signal.aborted) throw closedConnections();
  }

  close(): void {
    this.#scope.cancel();
    this.#agent.destroy();
  }

  #open(request: HttpRequest): http.ClientRequest {
    const agent = this.#agent;
    const proxy = this.#forwarder;
    const { host, port, secure } = proxy ?? this.#origin;
    const { method, path } = request;
    const length = contentLengthOf(request);
    const headers =
      length === undefined ? request.headers : { ...request.headers, 'content-length': length };
    const options = { agent, host, port, method, path, headers };
    if (!proxy) return (secure ? https : http).request(options);

    const authority = authorityOf(this.#origin.host, this.#origin.port).replace(/:80$/, '');
    return (secure ? https : http).request({
      ...options,
      path: `http://${authority}${path}`,
      headers: { host: authority, ...headers, ...proxy.headers },
      servername: serverNameOf(proxy),
    });
  }
}
