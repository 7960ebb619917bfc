import { closedConnections, type HttpReply, type HttpRequest } from '../../http/http-message.js';
import { abandoned } from '../../request-errors.js';
import type { Call } from '../../storage-server.js';
import { copyWholeBody } from '../../whole-body.js';
import { Connection, type ConnectionListener } from './connection.js';
import type { Peer } from './pinned-socket.js';
import { Ticket } from './ticket.js';

/** Further requests wait for a connection to come free. */
const MAX_CONNECTIONS = 32;
const MAX_QUEUED = 64;
/** Bounds how long a request waits behind others on a slow link. */
const MAX_QUEUED_BYTES = 512 * 1024;
/** A connection that has been silent for longer may be dead, so no more queue on it. */
const MAX_SILENCE_MS = 1000;

/**
 * Kept-alive connections to one server. Brief requests are pipelined on one of them: a handshake
 * costs the server as much as three requests, and it answers a run of them faster than the same
 * ones apart. Node's client cannot pipeline, and undici's fails a whole pipeline when one of its
 * requests is given up, which uploads often do. Idle connections never keep the process alive.
 */
export class ConnectionPool {
  readonly #peer: Peer;
  readonly #tickets = new Set<Ticket>();
  readonly #waiting = new Set<Ticket>();
  #connections: Connection[] = [];
  #mostQueued = MAX_QUEUED;
  #closed = false;
  readonly #listener: ConnectionListener = {
    onVacancy: () => this.#dispatch(),
    onQueueRefused: () => (this.#mostQueued = 1),
  };

  constructor(peer: Peer) {
    this.#peer = peer;
  }

  /** Sends one request, once. Any status is a reply; it follows no redirect. */
  async send(request: HttpRequest, { signal, onProgress }: Call): Promise<HttpReply> {
    if (signal.aborted) throw abandoned(signal);
    if (this.#closed) throw closedConnections();
    const ticket = new Ticket(request, onProgress);
    const abandon = (): void => ticket.withdraw(abandoned(signal));
    signal.addEventListener('abort', abandon);
    this.#tickets.add(ticket);
    try {
      this.#enqueue(ticket, signal).catch((error: unknown) => ticket.withdraw(error));
      return await ticket.reply;
    } finally {
      this.#tickets.delete(ticket);
      this.#waiting.delete(ticket);
      signal.removeEventListener('abort', abandon);
    }
  }

  close(): void {
    this.#closed = true;
    for (const ticket of this.#tickets) ticket.withdraw(closedConnections());
    for (const connection of this.#connections) connection.close();
  }

  /** A brief body is taken in first, so that a slow one holds up nobody. */
  async #enqueue(ticket: Ticket, signal: AbortSignal): Promise<void> {
    const { body } = ticket;
    if (ticket.isBrief && body && !(body instanceof Uint8Array)) {
      const whole = Buffer.allocUnsafe(body.length);
      await copyWholeBody(body.slices, whole, signal);
      ticket.body = whole;
    }
    if (!ticket.isSettled) this.#waiting.add(ticket);
    this.#dispatch();
  }

  #dispatch(): void {
    for (const ticket of this.#waiting) {
      if (ticket.isSettled) continue;
      const connection = this.#closed ? undefined : this.#connectionFor(ticket);
      if (!connection) return;
      this.#waiting.delete(ticket);
      connection.add(ticket);
    }
  }

  #connectionFor(ticket: Ticket): Connection | undefined {
    this.#connections = this.#connections.filter(({ state }) => state !== 'closed');
    const connections = this.#connections;
    const queue = ticket.isBrief && connections.find((busy) => this.#mayQueue(ticket, busy));
    const found = queue || connections.find(({ tickets }) => tickets.length === 0);
    if (found || connections.length >= MAX_CONNECTIONS) return found;
    const made = new Connection(this.#peer, this.#listener);
    connections.push(made);
    return made;
  }

  #mayQueue(ticket: Ticket, { state, tickets, silentMs }: Connection): boolean {
    if (state !== 'open' || !tickets[0]?.isBrief || silentMs > MAX_SILENCE_MS) return false;
    const bytes = tickets.reduce((sum, { weightBytes }) => sum + weightBytes, ticket.weightBytes);
    return tickets.length < this.#mostQueued && bytes <= MAX_QUEUED_BYTES;
  }
}
