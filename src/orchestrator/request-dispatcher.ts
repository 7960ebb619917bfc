import { invariant } from '../errors.js';
import type { UploadContext } from '../machine/context.js';
import type { Answered, SentRequest } from '../machine/events.js';
import { numberRequests, type PendingWork } from '../machine/pending-work.js';
import type { Request } from '../machine/requests.js';
import { deriveServerSecrets } from '../storage/server-secrets.js';
import type { ServerSecrets } from '../storage/storage-server.js';
import type { ShareEncoder } from '../transfer/share-encoder.js';
import { InFlightRequest } from './in-flight-request.js';
import type { RequestTarget } from './call-server.js';
import { JournaledReads } from './journaled-reads.js';
import type { Services } from './services.js';
import { isSame, ShareStreams } from './share-streams.js';

export interface DispatcherListener {
  /** `deliver` is to be called once the answer is durable. */
  answered(answer: Answered, deliver?: () => void): void;
  bodyFailed(error: unknown): void;
}

/** The open requests of one upload. */
export class RequestDispatcher {
  readonly reads = new JournaledReads();
  readonly #services: Services;
  readonly #listener: DispatcherListener;
  readonly #streams: ShareStreams;
  readonly #exchanges = new Map<number, InFlightRequest>();
  readonly #secrets = new Map<string, ServerSecrets>();

  constructor(services: Services, encoder: () => ShareEncoder, listener: DispatcherListener) {
    this.#services = services;
    this.#listener = listener;
    this.#streams = new ShareStreams(encoder);
  }

  get isIdle(): boolean {
    return this.#exchanges.size === 0;
  }

  /** Opens the requests that are owed. They go out when `send` is called with them. */
  open(context: UploadContext, work: PendingWork): SentRequest[] {
    const { grid, sizer, limiter } = this.#services;
    const { shareBytes } = context;
    const rate = (limiter.limit ?? Infinity) / work.streams.length;
    const writes = work.writes.map(({ server, share, offset }): Request => {
      const member = grid.find(server);
      invariant(member, 'a share to be sent to a server of the grid');
      const wanted = sizer.writeBytes(member, shareBytes, offset, rate);
      const length = Math.min(wanted, shareBytes - offset);
      return { server, op: 'append', share, offset, length };
    });
    const reads = context.sending ? this.reads.due : [];
    const requests = numberRequests(context, [...work.requests, ...writes, ...reads]);
    this.reads.noteSent(requests);
    for (const request of requests) {
      const exchange = new InFlightRequest(request, this.#services, {
        answered: (answer, last, bytes) => this.#take(request, answer, last, bytes),
        progressed: () => this.reads.noteProgress(request.request),
        bodyFailed: (error) => this.#listener.bodyFailed(error),
      });
      this.#exchanges.set(request.request, exchange);
    }
    return requests;
  }

  send({ storageIndex, shareBytes }: UploadContext, requests: readonly SentRequest[]): void {
    invariant(storageIndex !== null, 'requests to be about a stored file');
    for (const request of requests) {
      const exchange = this.#exchanges.get(request.request);
      const secrets = (): ServerSecrets => this.#secretsFor(storageIndex, request.server);
      const subject: RequestTarget = { storageIndex, shareBytes, secrets };
      exchange?.send(subject, request.op === 'append' ? this.#streams.reserve(request) : undefined);
    }
  }

  /** Closes the cursors of the shares that have stopped advancing. */
  keepStreams({ streams }: PendingWork): void {
    const isWriting = (stream: (typeof streams)[number]): boolean =>
      [...this.#exchanges.values()].some(
        ({ request }) => request.op === 'append' && isSame(request, stream),
      );
    this.#streams.keep((open) => streams.some((s) => isSame(s, open)) || isWriting(open));
  }

  abandon(requests: Iterable<number> = [...this.#exchanges.keys()]): void {
    for (const request of requests) this.#exchanges.get(request)?.abandon();
  }

  close(): void {
    for (const exchange of this.#exchanges.values()) exchange.drop();
    this.#exchanges.clear();
    this.#streams.keep(() => false);
    this.reads.close();
  }

  #take(request: SentRequest, answer: Answered, last: boolean, bytes?: Uint8Array): void {
    if (last) this.#exchanges.delete(request.request);
    this.#services.sizer.observe(answer);
    const goesOn = answer.status === 'ok' && answer.op === 'append' && answer.outcome === 'partial';
    if (request.op === 'append' && !goesOn) this.#streams.keep((open) => !isSame(open, request));
    const deliver = request.op === 'read' ? this.reads.settle(answer, bytes) : undefined;
    this.#listener.answered(answer, deliver);
  }

  #secretsFor(storageIndex: string, id: string): ServerSecrets {
    let secrets = this.#secrets.get(id);
    if (!secrets) {
      const server = this.#services.grid.find(id);
      invariant(server, 'secrets to be wanted for a server of the grid');
      const { secret } = this.#services.secrets();
      secrets = deriveServerSecrets(secret, storageIndex, server.storage.traits);
      this.#secrets.set(id, secrets);
    }
    return secrets;
  }
}
