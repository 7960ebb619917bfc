import http from 'node:http';
import https from 'node:https';
import { StorageError } from '../storage-error.js';
import { HttpExchange, type HttpReply, type HttpRequest } from './http-exchange.js';
import { KeyPin } from './key-pin.js';

/** Further requests wait for a connection to come free. */
export const MAX_CONNECTIONS = 32;

/** Node gives each address of a host 250 ms, which is too little on a slow link. */
const ADDRESS_ATTEMPT_MS = 2000;

/** Where a server listens, and how to know it. */
export interface Origin {
  /** A name or an address, without brackets. */
  readonly host: string;
  readonly port: number;
  /** Plain HTTP, a certificate from an authority, or the SHA-256 of the server's public key. */
  readonly trust: 'none' | 'authorities' | { readonly keyHash: Uint8Array };
  /** When to drop an idle connection: before the server would, or a request could cross its FIN. */
  readonly idleMs: number;
  /** In place of `MAX_CONNECTIONS`. */
  readonly maxConnections?: number;
}

/** Kept-alive connections to one server. Idle ones never keep the process alive. */
export class HttpClient {
  readonly #origin: Origin;
  readonly #agent: http.Agent;
  readonly #pin: KeyPin | undefined;
  readonly #exchanges = new Set<HttpExchange>();
  #closed = false;

  constructor(origin: Origin) {
    const { trust, idleMs } = origin;
    this.#origin = origin;
    this.#pin = typeof trust === 'string' ? undefined : new KeyPin(trust.keyHash);
    this.#agent = new (trust === 'none' ? http.Agent : https.Agent)({
      keepAlive: true,
      maxSockets: origin.maxConnections ?? MAX_CONNECTIONS,
      timeout: idleMs,
      noDelay: true,
      autoSelectFamilyAttemptTimeout: ADDRESS_ATTEMPT_MS,
      ...this.#pin?.agentOptions(),
    });
  }

  /** Sends one request, once. Any status is a reply; it follows no redirect. */
  async send(request: HttpRequest, signal: AbortSignal): Promise<HttpReply> {
    this.checkWanted(signal);
    const { host, port, trust } = this.#origin;
    const { method, path, body } = request;
    const length = body?.length ?? (method === 'POST' || method === 'PUT' ? 0 : undefined);
    const headers =
      length === undefined ? request.headers : { ...request.headers, 'content-length': length };
    const options = { agent: this.#agent, host, port, method, path, headers };
    const outgoing = (trust === 'none' ? http : https).request(options);

    const exchange = new HttpExchange(outgoing, request, this.#pin);
    const abandon = (): void => exchange.fail(abandoned());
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
    if (signal.aborted) throw abandoned();
    if (this.#closed) throw closed();
  }

  close(): void {
    this.#closed = true;
    for (const exchange of this.#exchanges) exchange.fail(closed());
    this.#agent.destroy();
  }
}

export function abandoned(): StorageError {
  return new StorageError('transient', 'The request was abandoned.');
}

function closed(): StorageError {
  return new StorageError('transient', 'The connections to the server have been closed.');
}
