import { setMaxListeners } from 'node:events';
import type { Clock } from '../base/clock.js';
import type { Journal } from '../journal/journal.js';
import type { Terms } from '../machine/events.js';
import { Grid } from '../orchestrator/grid.js';
import type { SafeEmitter } from '../orchestrator/safe-emitter.js';
import type { Services } from '../orchestrator/services.js';
import type { UploadEvents } from '../orchestrator/upload-handle.js';
import { closedError } from '../orchestrator/upload-queue.js';
import { WriteSizer } from '../orchestrator/write-sizer.js';
import type { PlacementPolicy } from '../placement/layout.js';
import type { GridServer } from '../storage/grid-server.js';
import { Codec } from '../transfer/codec.js';
import { RateLimiter } from '../transfer/rate-limiter.js';
import type { SourceOpener } from './put-request.js';
import type { Spool } from './spool.js';
import { Uploader } from './uploader.js';

/** Everything that a Waybill is made from, checked and with its defaults filled in. */
export interface ResolvedOptions {
  readonly clock: Clock;
  /** False keeps all work on this thread. */
  readonly threads: boolean;
  readonly servers: readonly GridServer[];
  readonly terms: Terms;
  readonly policy: PlacementPolicy | undefined;
  readonly concurrency: number;
  /** How many more small uploads may run while the servers keep up. */
  readonly extraPlaces: number;
  readonly maxQueued: number;
  readonly limit: number | null;
  readonly spool: Spool;
  readonly ownPaths: readonly string[];
  readonly sources: Readonly<Record<string, SourceOpener>>;
  readonly warnings: readonly string[];
  readonly secrets: Services['secrets'];
  openJournal(): Promise<Journal>;
  closeServers(): Promise<void>;
}

/** The parts behind the public API. The journal opens on first use, so `get` never needs it. */
export class Runtime {
  readonly blueprint: ResolvedOptions;
  readonly services: Services;
  readonly openers: Map<string, SourceOpener>;
  readonly #audience: SafeEmitter<UploadEvents>;
  readonly #closing = new AbortController();
  readonly #operations = new Set<Promise<unknown>>();
  #journal: Promise<Journal> | undefined;
  #uploader: Uploader | undefined;
  #closed: Promise<void> | undefined;

  constructor(blueprint: ResolvedOptions, audience: SafeEmitter<UploadEvents>) {
    const { clock, threads, terms, policy, secrets } = blueprint;
    const { timeoutMs, patienceMs, wave } = terms;
    this.blueprint = blueprint;
    this.openers = new Map(Object.entries(blueprint.sources));
    this.#audience = audience;
    setMaxListeners(0, this.#closing.signal);
    this.services = {
      clock,
      policy,
      secrets,
      pacing: { timeoutMs, patienceMs, wave },
      grid: new Grid(blueprint.servers),
      codec: new Codec({ clock, threads }),
      limiter: new RateLimiter(clock, blueprint.limit),
      sizer: new WriteSizer(clock, timeoutMs),
    };
  }

  /** Aborts when `close` is called. */
  get closing(): AbortSignal {
    return this.#closing.signal;
  }

  async journal(): Promise<Journal> {
    this.requireOpen();
    this.#journal ??= this.blueprint.openJournal().catch((error: unknown) => {
      this.#journal = undefined;
      throw error;
    });
    return this.#journal;
  }

  async uploader(): Promise<Uploader> {
    const journal = await this.journal();
    this.requireOpen();
    const { terms, concurrency, extraPlaces, maxQueued, spool } = this.blueprint;
    return (this.#uploader ??= new Uploader({
      ...{ services: this.services, journal, audience: this.#audience },
      ...{ terms, concurrency, extraPlaces, maxQueued },
      sources: { spool, openers: this.openers },
    }));
  }

  /** Runs work that `close` aborts, as the caller's signal does, and then waits for. */
  async operate<T>(
    callerSignal: AbortSignal | undefined,
    work: (signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    this.requireOpen();
    const controller = new AbortController();
    const abort = (): void => controller.abort();
    // Node warns of a leak when many listen to one signal, but not when each derives its own.
    const signals = callerSignal ? [this.closing, AbortSignal.any([callerSignal])] : [this.closing];
    for (const signal of signals) signal.addEventListener('abort', abort);
    if (callerSignal?.aborted) abort();
    const operation = work(controller.signal);
    this.#operations.add(operation);
    try {
      return await operation;
    } finally {
      this.#operations.delete(operation);
      for (const signal of signals) signal.removeEventListener('abort', abort);
    }
  }

  requireOpen(): void {
    if (this.closing.aborted) throw closedError();
  }

  close(): Promise<void> {
    return (this.#closed ??= this.#close());
  }

  async #close(): Promise<void> {
    this.#closing.abort();
    await Promise.allSettled([this.#uploader?.close(), ...this.#operations]);
    this.services.limiter.close();
    const journal = await this.#journal?.catch(() => undefined);
    await Promise.all([
      journal?.close(),
      this.services.codec.close(),
      this.blueprint.closeServers(),
    ]);
  }
}
