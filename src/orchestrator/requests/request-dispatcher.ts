import { invariant } from '../../errors.js';
import type { UploadContext } from '../../machine/context.js';
import type { Answered, SentRequest } from '../../machine/events.js';
import { numberRequests, type PendingWork } from '../../machine/pending-work.js';
import type { ServerRequest } from '../../machine/requests.js';
import { deriveServerSecrets } from '../../storage/server-secrets.js';
import type { ServerSecrets } from '../../storage/storage-server.js';
import type { Job } from '../jobs/job.js';
import type { Services } from '../services.js';
import { InFlightRequest } from './in-flight-request.js';
import { JournaledReads } from './journaled-reads.js';
import { isSame, ShareStreams } from './share-streams.js';

export interface DispatcherListener {
  /** `deliver` is to be called once the answer is durable. */
  answered(answer: Answered, deliver?: () => void): void;
  localFault(error: unknown): void;
}

/** The open requests of one upload. */
export class RequestDispatcher {
  readonly reads = new JournaledReads();
  readonly #services: Services;
  readonly #listener: DispatcherListener;
  readonly #job: Job;
  readonly #streams: ShareStreams;
  readonly #inFlight = new Map<number, InFlightRequest>();
  readonly #secrets = new Map<string, ServerSecrets>();

  constructor(services: Services, job: Job, listener: DispatcherListener) {
    this.#services = services;
    this.#listener = listener;
    this.#streams = new ShareStreams(() => job.encoder());
    this.#job = job;
  }

  get isIdle(): boolean {
    return this.#inFlight.size === 0;
  }

  /** Opens the requests that are due. They go out when `send` is called with them. */
  open(context: UploadContext, work: PendingWork): SentRequest[] {
    const { grid, sizer, limiter } = this.#services;
    const { shareBytes } = context;
    const rate = (limiter.limit ?? Infinity) / work.streams.length;
    const writes = work.writes.map(({ server, share, offset }): ServerRequest => {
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
      const inFlight = new InFlightRequest(request, this.#services, {
        answered: (answer, last, bytes) => this.#onAnswer(request, answer, last, bytes),
        progressed: () => this.reads.noteProgress(request.request),
        localFault: (error) => this.#listener.localFault(error),
      });
      this.#inFlight.set(request.request, inFlight);
    }
    return requests;
  }

  send({ storageIndex, shareBytes }: UploadContext, requests: readonly SentRequest[]): void {
    invariant(storageIndex !== null, 'requests to be about a stored file');
    for (const request of requests) {
      const inFlight = this.#inFlight.get(request.request);
      const secrets = (): ServerSecrets => this.#secretsFor(storageIndex, request.server);
      const target = { storageIndex, shareBytes, secrets, verifyCap: () => this.#job.verifyCap() };
      inFlight?.send(target, request.op === 'append' ? this.#streams.reserve(request) : undefined);
    }
  }

  /** Closes the cursors of the shares that have stopped advancing. */
  keepStreams({ streams }: PendingWork): void {
    const isWriting = (stream: (typeof streams)[number]): boolean =>
      [...this.#inFlight.values()].some(
        ({ request }) => request.op === 'append' && isSame(request, stream),
      );
    this.#streams.keep((open) => streams.some((s) => isSame(s, open)) || isWriting(open));
  }

  abandon(requests: Iterable<number> = [...this.#inFlight.keys()]): void {
    for (const request of requests) this.#inFlight.get(request)?.abandon();
  }

  close(): void {
    for (const inFlight of this.#inFlight.values()) inFlight.drop();
    this.#inFlight.clear();
    this.#streams.keep(() => false);
    this.reads.close();
  }

  #onAnswer(request: SentRequest, answer: Answered, last: boolean, bytes?: Uint8Array): void {
    if (last) this.#inFlight.delete(request.request);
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
