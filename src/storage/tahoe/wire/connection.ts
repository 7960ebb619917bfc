import type { TLSSocket } from 'node:tls';
import {
  brokenConnection,
  earlyReply,
  type HttpReply,
  isSuccess,
  longReply,
  type StreamedBody,
} from '../../http/http-message.js';
import { ReplyBody } from '../../http/reply-body.js';
import { wrongLength } from '../../request-errors.js';
import { StorageError } from '../../storage-error.js';
import { hasKey, wrongKey } from './key-pin.js';
import { authorityOf, openSocket, type Peer } from './pinned-socket.js';
import { type ReplyHead, type ReplyListener, ReplyParser } from './reply-parser.js';
import type { Ticket } from './ticket.js';

export interface ConnectionListener {
  /** It has room for more, or has closed. */
  onVacancy(): void;
  /** The server hung up on requests that were queued behind another. */
  onQueueRefused(): void;
}

interface Arrival {
  readonly ticket: Ticket;
  readonly head: ReplyHead;
  readonly body: ReplyBody;
}

/**
 * One TLS connection, and the requests that await their replies on it, in order. Nothing is written
 * until the peer has shown its key, and nothing is ever written twice.
 */
export class Connection implements ReplyListener {
  readonly #peer: Peer;
  readonly #listener: ConnectionListener;
  readonly #socket: TLSSocket;
  readonly #parser = new ReplyParser(this);
  #tickets: Ticket[] = [];
  #arrival: Arrival | undefined;
  #streaming: Promise<void> | undefined;
  #wakeWriter: (() => void) | undefined;
  #isSendDue = false;
  #isProven = false;
  /** `retiring`: it owes a reply that nobody wants, which may never come. */
  #state: 'open' | 'retiring' | 'closed' = 'open';
  #waitingSinceMs = 0;

  constructor(peer: Peer, listener: ConnectionListener) {
    this.#peer = peer;
    this.#listener = listener;
    const socket = openSocket(peer, (bytes) => this.#receive(bytes));
    this.#socket = socket;
    socket.on('secureConnect', () => {
      this.#isProven = hasKey(socket, peer.keyHash);
      if (this.#isProven) this.#sendAll();
      else this.close(wrongKey());
    });
    socket.on('timeout', () => this.#tickets.length === 0 && this.close());
    socket.on('error', (error) => this.#broke(error));
    socket.on('end', () => {
      this.#parser.finish();
      this.#broke(undefined);
    });
    socket.on('close', () => this.#broke(undefined));
  }

  get state(): 'open' | 'retiring' | 'closed' {
    return this.#state;
  }

  get tickets(): readonly Ticket[] {
    return this.#tickets;
  }

  /** For how long it has had requests, and no reply. */
  get silentMs(): number {
    return this.#tickets.length === 0 ? 0 : performance.now() - this.#waitingSinceMs;
  }

  /** A ticket that is not brief must have the connection to itself. */
  add(ticket: Ticket): void {
    if (this.#tickets.push(ticket) === 1) {
      this.#waitingSinceMs = performance.now();
      this.#socket.ref();
    }
    ticket.onWithdrawn = () => this.#withdraw(ticket);
    if (!this.#isProven) return;
    // The brief requests of one turn go out in one write, and the server answers them in one.
    if (!ticket.isBrief) this.#sendAll();
    else if (!this.#isSendDue) {
      this.#isSendDue = true;
      setImmediate(() => this.#sendAll());
    }
  }

  /** Fails the requests that it has. */
  close(error?: unknown): void {
    if (this.#state === 'closed') return;
    this.#state = 'closed';
    this.#parser.stop();
    this.#socket.destroy();
    this.#wakeWriter?.();
    for (const ticket of this.#tickets.splice(0)) {
      ticket.fail(error ?? brokenConnection(this.#peer.host, undefined));
    }
    this.#listener.onVacancy();
  }

  onHead(head: ReplyHead): void {
    const [ticket] = this.#tickets;
    if (!ticket || ticket.sent === 'nothing') {
      throw new StorageError('transient', 'The server sent a reply to no request.');
    }
    if (isSuccess(head.status) && ticket.sent !== 'all') throw earlyReply(head.status);
    this.#arrival = { ticket, head, body: new ReplyBody(head.status, ticket.request) };
  }

  onContent(bytes: Uint8Array): void {
    if (!this.#arrival) return;
    const { ticket, head, body } = this.#arrival;
    const fits = body.add(bytes);
    if (isSuccess(head.status) && fits) return ticket.request.onProgress?.();
    if (fits) return;
    if (isSuccess(head.status)) ticket.fail(longReply(head.status, ticket.request));
    else ticket.answer(replyOf(this.#arrival));
    this.close();
  }

  onEnd(): void {
    if (!this.#arrival) return;
    const { ticket, head } = this.#arrival;
    const reply = replyOf(this.#arrival);
    this.#arrival = undefined;
    this.#tickets.shift();
    ticket.onWithdrawn = undefined;
    // A body that turns out too long is an error, though the server took its beginning.
    const streaming = isSuccess(head.status) ? this.#streaming : undefined;
    if (streaming) void streaming.then(() => ticket.answer(reply));
    else ticket.answer(reply);
    this.#streaming = undefined;

    if (head.isLast && this.#tickets.length > 0) this.#listener.onQueueRefused();
    const isStillSending =
      ticket.sent !== 'all' || (!ticket.isBrief && this.#socket.writableLength > 0);
    if (head.isLast || (isStillSending && !isSuccess(head.status))) this.close();
    else this.#advance();
  }

  #advance(): void {
    this.#waitingSinceMs = performance.now();
    for (const waiting of this.#tickets) waiting.onAdvance?.();
    if (this.#tickets.length === 0) this.#socket.unref();
    this.#review();
  }

  #withdraw(ticket: Ticket): void {
    if (ticket.sent === 'nothing') this.#tickets = this.#tickets.filter((kept) => kept !== ticket);
    if (this.#tickets.length === 0) this.close();
    else this.#review();
  }

  /** Replies come in order, so a request that was given up is sat out for those behind it. */
  #review(): void {
    if (this.#state === 'closed') return;
    const unwanted = this.#tickets.reduce((count, { isSettled }) => count + Number(isSettled), 0);
    this.#state = unwanted > 0 ? 'retiring' : 'open';
    if (unwanted === 0) this.#listener.onVacancy();
    else if (unwanted === this.#tickets.length) this.close();
  }

  #sendAll(): void {
    this.#isSendDue = false;
    const authority = authorityOf(this.#peer);
    const parts: Uint8Array[] = [];
    for (const ticket of this.#tickets) {
      if (ticket.sent !== 'nothing') continue;
      const { body } = ticket;
      if (body && !(body instanceof Uint8Array)) {
        ticket.sent = 'part';
        this.#socket.write(ticket.head(authority));
        this.#streaming = this.#stream(ticket, body).catch((error: unknown) =>
          ticket.withdraw(error),
        );
      } else {
        ticket.sent = 'all';
        parts.push(ticket.head(authority));
        if (body) parts.push(body);
      }
    }
    if (parts.length > 0) this.#socket.write(Buffer.concat(parts));
  }

  async #stream(ticket: Ticket, { length, slices }: StreamedBody): Promise<void> {
    let leftBytes = length;
    for await (const slice of slices) {
      leftBytes -= slice.length;
      if (leftBytes < 0) break;
      if (ticket.isSettled) return;
      if (leftBytes === 0) ticket.sent = 'all';
      await this.#write(slice);
      if (this.#state === 'closed' && leftBytes > 0) return;
    }
    if (leftBytes !== 0) throw wrongLength(length);
  }

  /** Resolves once the socket has done with the slice. */
  #write(slice: Uint8Array): Promise<void> {
    if (this.#state === 'closed') return Promise.resolve();
    return new Promise((resolve) => {
      this.#wakeWriter = resolve;
      // A failed write is followed by the socket's error, or by the refusal that caused it.
      this.#socket.write(slice, (error) => error ?? resolve());
    });
  }

  #receive(bytes: Buffer): void {
    try {
      this.#parser.feed(bytes);
    } catch (error) {
      this.#tickets[0]?.fail(error);
      this.close();
    }
  }

  #broke(error: unknown): void {
    if (this.#state === 'closed') return;
    const { host } = this.#peer;
    this.#arrival?.ticket.fail(brokenConnection(host, error, this.#arrival.head.status));
    this.close(brokenConnection(host, error));
  }
}

function replyOf({ head: { status, headers }, body }: Arrival): HttpReply {
  return { status, headers, body: body.bytes() };
}
