import { StorageError } from '../../storage/storage-error.js';
import { CorruptShareError } from './corrupt-share-error.js';
import type { ReadSession } from './read-session.js';
import { Scope } from './scope.js';
import { ShareCopy } from './share-copy.js';
import type { ShareFinder } from './share-finder.js';

/** A read is overdue after this many times what such a read takes a healthy server. */
const PATIENCE_FACTOR = 3;
const MIN_PATIENCE_MS = 500;
const MAX_TRIES = 6;

/** Something that can be had from shares, and from more than one choice of them. */
export interface ReadGoal {
  /** How many more shares to read from. Zero once the need is met. */
  missing(): number;
  wants(copy: ShareCopy): boolean;
  /** Reads from a copy, and keeps whatever proves good. */
  readFrom(copy: ShareCopy, signal: AbortSignal): Promise<void>;
}

/** How long the quickest server took over the latest need of some kind. */
export interface LatencyEstimate {
  typicalMs: number;
}

interface Attempt {
  readonly copy: ShareCopy;
  readonly scope: Scope;
  readonly startedAt: number;
  /** It runs on, and may yet win, but is not counted on. */
  overdue: boolean;
}

/**
 * Meets one need from the best copies. A read that fails is replaced, and one that is overdue is
 * raced by another. Slowness is judged against other servers, never against a fixed speed.
 */
export class HedgedRead {
  readonly #session: ReadSession;
  readonly #finder: ShareFinder;
  readonly #need: ReadGoal;
  readonly #pace: LatencyEstimate;
  readonly #running = new Set<Attempt>();
  /** `againAt` is infinite for a copy that is being read, or has nothing more to give. */
  readonly #tried = new Map<ShareCopy, { tries: number; againAt: number }>();
  /** The time that the latest successful read took. */
  #successMs: number | undefined;
  #scouts = 0;
  #nextScoutAt = -Infinity;
  #fatal: { error: unknown } | undefined;
  #wake: () => void = () => undefined;

  constructor(session: ReadSession, finder: ShareFinder, need: ReadGoal, pace: LatencyEstimate) {
    this.#session = session;
    this.#finder = finder;
    this.#need = need;
    this.#pace = pace;
  }

  /** Resolves to whether the need was met. If it was not, nothing is left to try. */
  async run(signal: AbortSignal): Promise<boolean> {
    const wake = (): void => this.#wake();
    this.#finder.listeners.add(wake);
    signal.addEventListener('abort', wake);
    try {
      while (!signal.aborted) {
        if (this.#fatal) throw this.#fatal.error;
        if (this.#need.missing() <= 0) {
          this.#blameOvertaken();
          return true;
        }
        const now = this.#session.clock.now();
        this.#markOverdue(now);
        const retryAt = this.#startEnough(now, signal);
        if (this.#running.size === 0 && retryAt === Infinity && this.#finder.exhausted)
          return false;
        await this.#sleep(Math.min(retryAt, this.#nextDueAt()) - now);
      }
      throw this.#session.stopped();
    } finally {
      this.#finder.listeners.delete(wake);
      signal.removeEventListener('abort', wake);
      for (const { scope } of this.#running) scope.stop();
    }
  }

  /** Starts reads until enough are in good time. If it can't, it says when a retry falls due. */
  #startEnough(now: number, signal: AbortSignal): number {
    const counted = new Set<number>();
    for (const { copy, overdue } of this.#running) {
      if (!overdue && this.#need.wants(copy)) counted.add(copy.share);
    }
    const missing = this.#need.missing();
    if (counted.size >= missing) return Infinity;
    const triesOf = (copy: ShareCopy): number => this.#tried.get(copy)?.tries ?? 0;
    const candidates = this.#finder.copies
      .filter((copy) => this.#tried.get(copy)?.againAt !== Infinity && this.#need.wants(copy))
      .sort((left, right) => triesOf(left) - triesOf(right) || ShareCopy.compare(left, right));
    let retryAt = Infinity;
    for (const copy of candidates) {
      if (counted.has(copy.share)) continue;
      const againAt = this.#tried.get(copy)?.againAt ?? now;
      if (againAt > now) {
        retryAt = Math.min(retryAt, againAt);
        continue;
      }
      void this.#attempt({ copy, scope: new Scope(signal), startedAt: now, overdue: false });
      if (counted.add(copy.share).size >= missing) return Infinity;
    }
    this.#finder.searchFurther();
    return retryAt;
  }

  async #attempt(attempt: Attempt): Promise<void> {
    const { copy, scope, startedAt } = attempt;
    const { clock } = this.#session;
    const tries = (this.#tried.get(copy)?.tries ?? 0) + 1;
    this.#tried.set(copy, { tries, againAt: Infinity });
    this.#running.add(attempt);
    try {
      await this.#need.readFrom(copy, scope.signal);
      if (scope.signal.aborted) return;
      const tookMs = clock.now() - startedAt;
      if (this.#successMs === undefined) this.#pace.typicalMs = tookMs;
      this.#successMs = tookMs;
    } catch (error) {
      if (scope.signal.aborted) return;
      if (error instanceof StorageError || error instanceof CorruptShareError) copy.failed(error);
      else this.#fatal = { error };
      const backoffMs = this.#session.backoffMs(error, tries, MAX_TRIES) ?? Infinity;
      this.#tried.set(copy, { tries, againAt: clock.now() + backoffMs });
    } finally {
      this.#running.delete(attempt);
      scope.stop();
      this.#wake();
    }
  }

  /**
   * While no read has succeeded and bytes keep coming, the slow link may be ours, and more reads
   * would only crowd it. So then one scout at a time is sent, ever more seldom.
   */
  #markOverdue(now: number): void {
    for (const attempt of this.#running) {
      if (attempt.overdue || now < this.#dueAt(attempt)) continue;
      attempt.overdue = true;
      if (this.#successMs === undefined && now < this.#silentAt(attempt)) {
        const gapMs = this.#patienceMs() * 2 ** ++this.#scouts;
        this.#nextScoutAt = now + Math.min(gapMs, this.#session.timeoutMs);
      }
    }
  }

  #dueAt(attempt: Attempt): number {
    const lateAt = attempt.startedAt + this.#patienceMs();
    if (this.#successMs !== undefined) return lateAt;
    return Math.min(this.#silentAt(attempt), Math.max(lateAt, this.#nextScoutAt));
  }

  #silentAt({ copy, startedAt }: Attempt): number {
    return Math.max(startedAt, copy.heardAt) + this.#patienceMs();
  }

  #nextDueAt(): number {
    const inTime = [...this.#running].filter(({ overdue }) => !overdue);
    return Math.min(...inTime.map((attempt) => this.#dueAt(attempt)));
  }

  #patienceMs(): number {
    return Math.max(MIN_PATIENCE_MS, PATIENCE_FACTOR * this.#pace.typicalMs);
  }

  /** Only a read that another beat by far counts against its server. */
  #blameOvertaken(): void {
    const now = this.#session.clock.now();
    for (const { copy, overdue, startedAt } of this.#running) {
      if (overdue && now - startedAt > 2 * (this.#successMs ?? Infinity)) copy.holder.strikes++;
    }
  }

  async #sleep(delayMs: number): Promise<void> {
    const woken = new Promise<void>((resolve) => (this.#wake = resolve));
    if (delayMs === Infinity) return woken;
    const cancel = this.#session.clock.after(Math.ceil(delayMs), this.#wake);
    await woken;
    cancel();
  }
}
