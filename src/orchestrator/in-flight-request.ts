import type { Answered, SentRequest } from '../machine/events.js';
import { lateReplyGraceMs } from '../machine/pending-work.js';
import type { Failure, Reply } from '../machine/requests.js';
import { IdleTimeout, timeoutMessage } from '../storage/idle-timeout.js';
import type { Write } from '../storage/storage-server.js';
import { classify, callServer, type RequestTarget } from './call-server.js';
import type { Services } from './services.js';

/** Where an exchange reports. */
export interface RequestListener {
  /** `last` is false for the time-out of an allocation, which a late answer follows. */
  answered(answer: Answered, last: boolean, bytes?: Uint8Array): void;
  /** More of a long answer has arrived. */
  progressed(): void;
  /** The bytes of a write could not be made. The server is not at fault. */
  bodyFailed(error: unknown): void;
}

/** One request, from its intent to its answer: sent under its deadline, and reported exactly once. */
export class InFlightRequest {
  readonly request: SentRequest;
  readonly #services: Services;
  readonly #listener: RequestListener;
  readonly #controller = new AbortController();
  #deadline: IdleTimeout | undefined;
  #sentAt: number | undefined;
  #timedOut = false;
  #over = false;

  constructor(request: SentRequest, services: Services, listener: RequestListener) {
    this.request = request;
    this.#services = services;
    this.#listener = listener;
  }

  /** Call this once the intent is durable. `body` gives the bytes of a write. */
  send(subject: RequestTarget, body?: () => AsyncIterable<Uint8Array>): void {
    if (this.#over) return;
    const { clock, grid } = this.#services;
    const { request } = this;
    this.#sentAt = clock.now();
    const server = grid.find(request.server);
    if (!server) {
      this.#fail({ status: 'permanent', message: 'it has left the grid' });
      return;
    }

    const deadline = new IdleTimeout(clock, request.timeoutMs, () => this.#expire());
    this.#deadline = deadline;
    const call = {
      signal: this.#controller.signal,
      onProgress: () => {
        deadline.progress();
        this.#listener.progressed();
      },
      ...(body && request.op === 'append' && { write: this.#write(request, body, deadline) }),
    };
    if (request.op === 'verify') return;
    callServer(server.storage, subject, request, call).then(
      ({ reply, httpStatus, bytes }) => this.#report(reply, httpStatus, true, bytes),
      (error: unknown) => this.#fail(classify(error)),
    );
  }

  /** Stops waiting, and says so. */
  abandon(): void {
    this.#fail({ status: 'abandoned', message: 'the upload stopped waiting for it' });
    this.#controller.abort();
  }

  /** Stops without a word, for when nothing more can be recorded. */
  drop(): void {
    this.#over = true;
    this.#deadline?.cancel();
    this.#controller.abort();
  }

  #expire(): void {
    if (this.#timedOut) {
      this.abandon();
      return;
    }
    const { op, timeoutMs } = this.request;
    const lingers = op === 'allocate';
    if (lingers) {
      const { clock } = this.#services;
      this.#deadline = new IdleTimeout(clock, lateReplyGraceMs(timeoutMs), () => this.#expire());
    }
    this.#fail({ status: 'timeout', message: timeoutMessage(timeoutMs) }, !lingers);
    this.#timedOut = true;
    if (!lingers) this.#controller.abort();
  }

  #write(
    { server, offset, length }: Extract<SentRequest, { offset: number }>,
    body: () => AsyncIterable<Uint8Array>,
    deadline: IdleTimeout,
  ): Write {
    const { limiter, sizer } = this.#services;
    const { signal } = this.#controller;
    return {
      offset,
      length,
      body: this.#watch(body, deadline),
      pace: (wanted) =>
        deadline.suspendDuring(limiter.take(Math.min(wanted, sizer.sliceBytes(server)), signal)),
    };
  }

  async *#watch(
    body: () => AsyncIterable<Uint8Array>,
    deadline: IdleTimeout,
  ): AsyncGenerator<Uint8Array> {
    try {
      // The cursor may be a later write's by now.
      this.#controller.signal.throwIfAborted();
      const chunks = body()[Symbol.asyncIterator]();
      for (;;) {
        const next = await deadline.suspendDuring(chunks.next());
        if (next.done) return;
        yield next.value;
      }
    } catch (error) {
      if (!this.#over) this.#listener.bodyFailed(error);
      this.abandon();
      throw error;
    }
  }

  #fail(
    { httpStatus, ...failure }: Pick<Failure, 'status' | 'message'> & { httpStatus?: number },
    last = true,
  ): void {
    if (this.#over) return;
    const jitter = Math.floor(this.#services.clock.random() * 1000) / 1000;
    this.#report({ ...failure, op: this.request.op, jitter }, httpStatus, last);
  }

  #report(reply: Reply, httpStatus: number | undefined, last: boolean, bytes?: Uint8Array): void {
    if (this.#over) return;
    this.#over = last;
    if (last) this.#deadline?.cancel();
    const now = this.#services.clock.now();
    const { server, request, attempt } = this.request;
    const answer: Answered = {
      type: 'answered',
      server,
      request,
      attempt,
      ...reply,
      latencyMs: Math.max(0, now - (this.#sentAt ?? now)),
      ...(httpStatus !== undefined && { httpStatus }),
      ...(this.#timedOut && { late: true }),
    };
    this.#listener.answered(answer, last, bytes);
  }
}
