import { RunTracker, type OwnRunOptions } from '../audit/run-tracker.js';
import { CancelScope } from '../base/cancel-scope.js';
import type { Clock } from '../base/clock.js';
import { ignoreError } from '../base/ignore-error.js';
import { invalidArgument } from '../base/validate.js';
import { toBase32 } from '../format/base32.js';
import type { ChkCap } from '../format/cap.js';
import { storageIndexOf } from '../format/hashes.js';
import { DamageRecords } from '../journal/damage-records.js';
import type { Journal } from '../journal/journal.js';
import type { Terms } from '../machine/events.js';
import { Grid } from '../orchestrator/grid.js';
import type { SourceOpener } from '../orchestrator/put-request.js';
import type { SafeEmitter } from '../orchestrator/queue/safe-emitter.js';
import type { UploadEvents } from '../orchestrator/queue/upload-handle.js';
import { closedError } from '../orchestrator/queue/upload-queue.js';
import { WriteSizer } from '../orchestrator/requests/write-sizer.js';
import type { Services } from '../orchestrator/services.js';
import { Uploader } from '../orchestrator/uploader.js';
import type { Holder, Placement, PlacementPolicy } from '../placement/layout.js';
import { stayingOrAll, type GridServer } from '../storage/grid-server.js';
import { Codec } from '../transfer/codec.js';
import { RangeReader } from '../transfer/download/range-reader.js';
import type { ShareSearch } from '../transfer/download/share-search.js';
import { RateLimiter } from '../transfer/rate-limiter.js';
import type { Spool } from '../transfer/spool.js';
import { describeGrid, type GridDescription } from './grid-description.js';
import type { MaintenanceSettings } from './maintenance-settings.js';
import { processTags } from './process-tags.js';
import { VAULT_LIMITS, type VaultLimits } from './vault-limits.js';

/** After the journal has failed to open, work that can do without it waits this long to retry. */
const JOURNAL_RETRY_MS = 10_000;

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
  readonly extraConcurrency: number;
  readonly maxQueued: number;
  readonly limit: number | null;
  readonly spool: Spool;
  readonly ownPaths: readonly string[];
  readonly sources: Readonly<Record<string, SourceOpener>>;
  readonly warnings: readonly string[];
  readonly secrets: Services['secrets'];
  /** Without it, the servers are described by their identities, and the settings by `terms`. */
  readonly grid?: GridDescription;
  readonly run?: OwnRunOptions | undefined;
  readonly graceMs?: number | undefined;
  readonly maintenance?: Partial<MaintenanceSettings> | undefined;
  readonly vaultLimits?: Partial<VaultLimits>;
  /** The file that has the keys of vaults. Without it, the journal has them. */
  readonly vaultKeysPath?: string | undefined;
  /** Whether the journal exists already. Without this function, it is taken to. */
  hasJournal?(): boolean;
  openJournal(): Promise<Journal>;
  closeServers(): Promise<void>;
}

/** The key under which a Waybill keeps its runtime, for the layers of this package above it. */
export const RUNTIME = Symbol('runtime');

export function runtimeOf(waybill: object): Runtime {
  const runtime = RUNTIME in waybill ? waybill[RUNTIME] : undefined;
  if (runtime instanceof Runtime) return runtime;
  throw invalidArgument('This needs a Waybill that openWaybill returned.');
}

/** The parts behind the public API. The journal opens on first use, so `get` never needs it. */
export class Runtime {
  readonly settings: ResolvedOptions;
  readonly services: Services;
  readonly openers: Map<string, SourceOpener>;
  /** `close` cancels it, and waits for its tasks. */
  readonly scope = new CancelScope();
  readonly ranges: RangeReader;
  readonly runs: RunTracker;
  readonly #events: SafeEmitter<UploadEvents>;
  #journal: Promise<Journal> | undefined;
  #journalFailedAt = -Infinity;
  #uploader: Uploader | undefined;
  #closed: Promise<void> | undefined;

  constructor(settings: ResolvedOptions, events: SafeEmitter<UploadEvents>) {
    const { clock, threads, terms, policy, secrets } = settings;
    const { timeoutMs, patienceMs, wave } = terms;
    this.settings = settings;
    this.openers = new Map(Object.entries(settings.sources));
    this.#events = events;
    this.ranges = new RangeReader({
      clock,
      timeoutMs,
      signal: this.scope.signal,
      searchFor: (cap) => this.shareSearch(cap),
    });
    this.runs = new RunTracker({
      clock,
      own: settings.run ?? {},
      servers: settings.servers,
      best: {
        needed: terms.needed,
        possible: Math.min(terms.total, stayingOrAll(settings.servers).length),
      },
      processTag: () => processTags().self,
      tryJournal: () => this.#tryJournal(),
    });
    this.services = {
      clock,
      policy,
      secrets,
      pacing: { timeoutMs, patienceMs, wave },
      keyProviders: new Map(),
      grid: new Grid(this.runs.servers),
      audit: this.runs,
      storageOf: ({ storage }) => storage,
      codec: new Codec({ clock, threads }),
      limiter: new RateLimiter(clock, settings.limit),
      sizer: new WriteSizer(clock, timeoutMs),
    };
  }

  get grid(): GridDescription {
    const { grid, servers, terms } = this.settings;
    return grid ?? describeGrid(servers, terms);
  }

  get vaultLimits(): VaultLimits {
    return { ...VAULT_LIMITS, ...this.settings.vaultLimits };
  }

  async journal(): Promise<Journal> {
    this.requireOpen();
    return this.#openJournal();
  }

  /** The journal, once it has all that the runs of this process have recorded. */
  async auditedJournal(): Promise<Journal> {
    const journal = await this.journal();
    await this.runs.flush();
    return journal;
  }

  async #openJournal(): Promise<Journal> {
    this.#journal ??= this.settings.openJournal().catch((error: unknown) => {
      this.#journal = undefined;
      this.#journalFailedAt = this.settings.clock.now();
      throw error;
    });
    return this.#journal;
  }

  /**
   * Uses the damage records for a check or a restore, which must work without a journal. It
   * resolves to undefined if the journal is missing, damaged, locked or read-only.
   */
  async tryDamageRecords<T>(use: (records: DamageRecords) => Promise<T>): Promise<T | undefined> {
    const journal = this.scope.signal.aborted ? undefined : await this.#tryJournal();
    return journal && use(new DamageRecords(journal)).catch(ignoreError);
  }

  async #tryJournal(): Promise<Journal | undefined> {
    const { settings } = this;
    const hasJustFailed = settings.clock.now() - this.#journalFailedAt < JOURNAL_RETRY_MS;
    if (!this.#journal && (hasJustFailed || settings.hasJournal?.() === false)) return undefined;
    return this.#openJournal().catch(ignoreError);
  }

  async uploader(): Promise<Uploader> {
    const journal = await this.journal();
    this.requireOpen();
    const { terms, concurrency, extraConcurrency, maxQueued, spool } = this.settings;
    return (this.#uploader ??= new Uploader({
      services: this.services,
      journal,
      events: this.#events,
      terms,
      concurrency,
      extraConcurrency,
      maxQueued,
      sources: { spool, openers: this.openers },
    }));
  }

  /** Where to look for a file's shares. What the search finds wrong goes to the damage records. */
  shareSearch(cap: ChkCap): Required<Pick<ShareSearch, 'servers' | 'onCorrupt' | 'onMissing'>> {
    const storageIndex = storageIndexOf(cap.key);
    const report = (copies: readonly Placement[], listings?: readonly Holder[]): void =>
      void this.scope.track(
        this.tryDamageRecords((records) =>
          records.report(toBase32(storageIndex), copies, listings),
        ),
      );
    return {
      servers: this.services.grid.order(storageIndex),
      onCorrupt: (copy) => report([copy]),
      onMissing: (listings) => report([], listings),
    };
  }

  /** Runs work that the caller's signal or `close` aborts, and that `close` waits for. */
  async run<T>(work: (signal: AbortSignal) => Promise<T>, signal?: AbortSignal): Promise<T> {
    this.requireOpen();
    try {
      return await this.scope.run(work, signal);
    } catch (error) {
      this.runs.noteError(error);
      throw error;
    }
  }

  requireOpen(): void {
    if (this.scope.signal.aborted) throw closedError();
  }

  close(): Promise<void> {
    return (this.#closed ??= this.#close());
  }

  async #close(): Promise<void> {
    this.scope.cancel(closedError());
    await Promise.allSettled([this.#uploader?.close(), this.scope.join()]);
    this.services.limiter.close();
    await this.runs.close();
    const journal = await this.#journal?.catch(ignoreError);
    await Promise.all([
      journal?.close(),
      this.services.codec.close(),
      this.settings.closeServers(),
    ]);
  }
}
