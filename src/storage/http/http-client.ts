import http from 'node:http';
import https from 'node:https';
import { abandoned } from '../request-errors.js';
import { HttpExchange } from './http-exchange.js';
import {
  ADDRESS_ATTEMPT_MS,
  closedConnections,
  contentLengthOf,
  type HttpReply,
  type HttpRequest,
} from './http-message.js';

/** Where a server listens, and how to treat it. */
export interface Origin {
  /** A name or an address, without brackets. */
  readonly host: string;
  readonly port: number;
  readonly secure: boolean;
  /** When to drop an idle connection: before the server would, or a request could cross its FIN. */
  readonly idleMs: number;
  /** Further requests wait for a connection to come free. */
  readonly maxConnections: number;
}

/** Kept-alive connections to one server. Idle ones never keep the process alive. */
export class HttpClient {
  readonly #origin: Origin;
  readonly #agent: http.Agent;
  readonly #exchanges = new Set<HttpExchange>();
  #closed = false;

  constructor(origin: Origin) {
    const { secure, idleMs } = origin;
    this.#origin = origin;
    this.#agent = new (secure ? https.Agent : http.Agent)({
      keepAlive: true,
      maxSockets: origin.maxConnections,
      timeout: idleMs,
      noDelay: true,
      autoSelectFamilyAttemptTimeout: ADDRESS_ATTEMPT_MS,
    });
  }

  /** Sends one request, once. Any status is a reply; it follows no redirect. */
  async send(request: HttpRequest, signal: AbortSignal): Promise<HttpReply> {
    this.checkWanted(signal);
    const { host, port, secure } = this.#origin;
    const { method, path } = request;
    const length = contentLengthOf(request);
    const headers =
      length === undefined ? request.headers : { ...request.headers, 'content-length': length };
    const options = { agent: this.#agent, host, port, method, path, headers };
    const outgoing = (secure ? https : http).request(options);

    const exchange = new HttpExchange(outgoing, request);
    const abandon = (): void => exchange.fail(abandoned(signal));
    signal.addEventListener('abort', abandon);
    this.#exchanges.add(exchange);
    try {
      return await exchange.reply;
    } finally {
      this.#exchanges.delete(exchange);
      signal.removeEventListener('abort', abandon);
    }
  }

  /** Throws if a call was given up, or comes after `close`. */
  checkWanted(signal: AbortSignal): void {
    if (signal.aborted) throw abandoned(signal);
    if (this.#closed) throw closedConnections();
  }

  close(): void {
    this.#closed = true;
    for (const exchange of this.#exchanges) exchange.fail(closedConnections());
    this.#agent.destroy();
  }
}
