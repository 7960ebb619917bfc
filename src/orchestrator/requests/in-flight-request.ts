import { RunningTime } from '../../base/running-time.js';
import { resourceLimitError } from '../../errors.js';
import type { Answered, SentRequest } from '../../machine/events.js';
import { lateReplyGraceMs } from '../../machine/pending-work.js';
import type { Failure, Reply } from '../../machine/requests.js';
import { IdleTimeout, TimeoutError, timeoutMessage } from '../../storage/idle-timeout.js';
import { StorageError } from '../../storage/storage-error.js';
import type { Call, StorageServer, Write } from '../../storage/storage-server.js';
import type { Services } from '../services.js';
import { callServer, classify, type CallResult, type RequestTarget } from './call-server.js';
import { verifyContent, verifyLength } from './verify-request.js';

/** Where a request reports. */
export interface RequestListener {
  /** `last` is false for the time-out of an allocation, which a late answer follows. */
  answered(answer: Answered, last: boolean, bytes?: Uint8Array): void;
  /** More of a long answer has arrived. */
  progressed(): void;
  /** The request failed on this machine: its source is unreadable, say. The server is not at fault. */
  localFault(error: unknown): void;
}

/** One request, from its intent to its answer: sent under its timeout, and reported exactly once. */
export class InFlightRequest {
  readonly request: SentRequest;
  readonly #services: Services;
  readonly #listener: RequestListener;
  readonly #controller = new AbortController();
  #timeout: IdleTimeout | undefined;
  #sentAt: number | undefined;
  #timedOut = false;
  #over = false;

  constructor(request: SentRequest, services: Services, listener: RequestListener) {
    this.request = request;
    this.#services = services;
    this.#listener = listener;
  }

  /** Call this once the intent is durable. `body` gives the bytes of a write. */
  send(target: RequestTarget, body?: () => AsyncIterable<Uint8Array>): void {
    if (this.#over) return;
    const { clock, grid } = this.#services;
    const { request } = this;
    this.#sentAt = RunningTime.of(clock).now();
    const server = grid.find(request.server);
    if (!server) {
      this.#fail({ status: 'permanent', message: 'it has left the grid' });
      return;
    }

    const timeout = new IdleTimeout(clock, request.timeoutMs, () => this.#expire());
    this.#timeout = timeout;
    const call = {
      signal: this.#controller.signal,
      onProgress: () => {
        timeout.progress();
        this.#listener.progressed();
      },
      ...(body && request.op === 'append' && { write: this.#write(request, body, timeout) }),
    };
    this.#call(this.#services.storageOf(server), target, call, timeout).then(
      ({ reply, httpStatus, bytes }) => this.#report(reply, httpStatus, true, bytes),
      (error: unknown) => {
        // An abort is not held up by a local limit: it fails, and its reservation is released later.
        const local = request.op === 'abort' ? undefined : resourceLimitError(error);
        if (local) this.#failLocally(local);
        else this.#fail(classify(error));
      },
    );
  }

  /** Stops waiting, and reports the request as abandoned. */
  abandon(reason?: TimeoutError): void {
    this.#fail({ status: 'abandoned', message: 'the upload stopped waiting for it' });
    this.#controller.abort(reason);
  }

  /** Stops without reporting anything, because nothing more can be recorded. */
  drop(): void {
    this.#over = true;
    this.#timeout?.cancel();
    this.#controller.abort();
  }

  async #call(
    storage: StorageServer,
    target: RequestTarget,
    call: Call,
    timeout: IdleTimeout,
  ): Promise<CallResult> {
    const { request } = this;
    if (request.op !== 'verify') return callServer(storage, target, request, call);
    const { share, depth, timeoutMs } = request;
    if (depth === 'length') return verifyLength(storage, target, share, call);
    try {
      const verifyCap = await timeout.suspendDuring(target.verifyCap());
      const limits = { clock: this.#services.clock, timeoutMs };
      return await verifyContent(storage, { verifyCap, share }, limits, call);
    } catch (error) {
      if (!(error instanceof StorageError)) this.#failLocally(error);
      throw error;
    }
  }

  #failLocally(error: unknown): void {
    if (!this.#over) this.#listener.localFault(error);
    this.abandon();
  }

  #expire(): void {
    const { op, timeoutMs } = this.request;
    if (this.#timedOut) {
      this.abandon(new TimeoutError(timeoutMs));
      return;
    }
    const awaitsLateGrant = op === 'allocate';
    if (awaitsLateGrant) {
      const { clock } = this.#services;
      this.#timeout = new IdleTimeout(clock, lateReplyGraceMs(timeoutMs), () => this.#expire());
    }
    this.#fail({ status: 'timeout', message: timeoutMessage(timeoutMs) }, !awaitsLateGrant);
    this.#timedOut = true;
    if (!awaitsLateGrant) this.#controller.abort(new TimeoutError(timeoutMs));
  }

  #write(
    { server, offset, length }: Extract<SentRequest, { offset: number }>,
    body: () => AsyncIterable<Uint8Array>,
    timeout: IdleTimeout,
  ): Write {
    const { limiter, sizer } = this.#services;
    const { signal } = this.#controller;
    return {
      offset,
      length,
      body: this.#watch(body, timeout),
      pace: (wanted) =>
        timeout.suspendDuring(limiter.take(Math.min(wanted, sizer.sliceBytes(server)), signal)),
    };
  }

  async *#watch(
    body: () => AsyncIterable<Uint8Array>,
    timeout: IdleTimeout,
  ): AsyncGenerator<Uint8Array> {
    try {
      // The cursor may be a later write's by now.
      this.#controller.signal.throwIfAborted();
      const chunks = body()[Symbol.asyncIterator]();
      for (;;) {
        const next = await timeout.suspendDuring(chunks.next());
        if (next.done) return;
        yield next.value;
      }
    } catch (error) {
      this.#failLocally(error);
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
    if (last) this.#timeout?.cancel();
    const now = RunningTime.of(this.#services.clock).now();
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
