import { CancelScope, onAbort } from '../../base/cancel-scope.js';
import { retryDelayMs } from '../../storage/retry.js';
import { StorageError } from '../../storage/storage-error.js';
import { CorruptShareError } from './corrupt-share-error.js';
import type { ReadSession } from './read-session.js';
import { ShareCopy } from './share-copy.js';
import type { ShareFinder } from './share-finder.js';

/** A read is overdue when it has taken this many times as long as a healthy server needs. */
const HEDGE_FACTOR = 3;
const MIN_HEDGE_DELAY_MS = 500;
const MAX_TRIES = 6;

/** Data to be read from shares, where several choices of shares would do. */
export interface ReadGoal {
  /** How many more shares to read from. Zero once the goal is met. */
  missing(): number;
  wants(copy: ShareCopy): boolean;
  /** Reads from a copy, and keeps whatever passes verification. */
  readFrom(copy: ShareCopy, signal: AbortSignal): Promise<void>;
}

/** How long the fastest server took for the latest read of one kind. */
export interface LatencyEstimate {
  typicalMs: number;
}

interface Attempt {
  readonly copy: ShareCopy;
  readonly scope: CancelScope;
  readonly startedAt: number;
  /** The read keeps running and may still finish first, but another has been started. */
  overdue: boolean;
}

/**
 * Reads one goal from the best copies. A read that fails is replaced, and one that is overdue is
 * raced by another. Slowness is judged against other servers, never against a fixed speed.
 */
export class HedgedRead {
  readonly #session: ReadSession;
  readonly #finder: ShareFinder;
  readonly #goal: ReadGoal;
  readonly #latency: LatencyEstimate;
  readonly #running = new Set<Attempt>();
  /** `againAt` is infinite for a copy that is being read, or has nothing more to give. */
  readonly #tried = new Map<ShareCopy, { tries: number; againAt: number }>();
  /** The time that the latest successful read took. */
  #successMs: number | undefined;
  #hedges = 0;
  #nextHedgeAt = -Infinity;
  #fatal: { error: unknown } | undefined;
  #wake: () => void = () => undefined;

  constructor(session: ReadSession, finder: ShareFinder, goal: ReadGoal, latency: LatencyEstimate) {
    this.#session = session;
    this.#finder = finder;
    this.#goal = goal;
    this.#latency = latency;
  }

  /** Resolves to whether the goal was met. If it was not, nothing is left to try. */
  async run(signal: AbortSignal): Promise<boolean> {
    const wake = (): void => this.#wake();
    this.#finder.listeners.add(wake);
    const unsubscribe = onAbort(signal, wake);
    try {
      while (!signal.aborted) {
        if (this.#fatal) throw this.#fatal.error;
        if (this.#goal.missing() <= 0) {
          this.#penalizeOvertaken();
          return true;
        }
        const now = this.#session.now();
        this.#markOverdue(now);
        const retryAt = this.#startEnough(now, signal);
        if (this.#running.size === 0 && retryAt === Infinity && this.#finder.exhausted) {
          return false;
        }
        await this.#sleep(Math.min(retryAt, this.#nextDueAt()) - now);
      }
      throw this.#session.stoppedError();
    } finally {
      this.#finder.listeners.delete(wake);
      unsubscribe();
      for (const { scope } of this.#running) scope.cancel();
    }
  }

  /** Starts reads until enough are running and not overdue. Returns when the next retry is due. */
  #startEnough(now: number, signal: AbortSignal): number {
    const counted = new Set<number>();
    for (const { copy, overdue } of this.#running) {
      if (!overdue && this.#goal.wants(copy)) counted.add(copy.share);
    }
    const missing = this.#goal.missing();
    if (counted.size >= missing) return Infinity;
    const triesOf = (copy: ShareCopy): number => this.#tried.get(copy)?.tries ?? 0;
    const candidates = this.#finder.copies
      .filter((copy) => this.#tried.get(copy)?.againAt !== Infinity && this.#goal.wants(copy))
      .sort((left, right) => triesOf(left) - triesOf(right) || ShareCopy.compare(left, right));
    let retryAt = Infinity;
    for (const copy of candidates) {
      if (counted.has(copy.share)) continue;
      const againAt = this.#tried.get(copy)?.againAt ?? now;
      if (againAt > now) {
        retryAt = Math.min(retryAt, againAt);
        continue;
      }
      void this.#attempt({ copy, scope: new CancelScope(signal), startedAt: now, overdue: false });
      if (counted.add(copy.share).size >= missing) return Infinity;
    }
    this.#finder.searchFurther();
    return retryAt;
  }

  async #attempt(attempt: Attempt): Promise<void> {
    const { copy, scope, startedAt } = attempt;
    const session = this.#session;
    const tries = (this.#tried.get(copy)?.tries ?? 0) + 1;
    this.#tried.set(copy, { tries, againAt: Infinity });
    this.#running.add(attempt);
    try {
      await this.#goal.readFrom(copy, scope.signal);
      if (scope.signal.aborted) return;
      const tookMs = session.now() - startedAt;
      if (this.#successMs === undefined) this.#latency.typicalMs = tookMs;
      this.#successMs = tookMs;
    } catch (error) {
      if (scope.signal.aborted) return;
      if (error instanceof StorageError || error instanceof CorruptShareError) copy.failed(error);
      else this.#fatal = { error };
      const backoffMs = retryDelayMs(session, error, tries, MAX_TRIES) ?? Infinity;
      this.#tried.set(copy, { tries, againAt: session.now() + backoffMs });
    } finally {
      this.#running.delete(attempt);
      scope.cancel();
      this.#wake();
    }
  }

  /**
   * Marks slow reads as overdue. If no read has succeeded yet but bytes keep arriving, our own link
   * may be the bottleneck, and more reads would congest it. Extra reads then start one at a time,
   * at doubling intervals.
   */
  #markOverdue(now: number): void {
    for (const attempt of this.#running) {
      if (attempt.overdue || now < this.#dueAt(attempt)) continue;
      attempt.overdue = true;
      if (this.#successMs === undefined && now < this.#silentAt(attempt)) {
        const gapMs = this.#hedgeDelayMs() * 2 ** ++this.#hedges;
        this.#nextHedgeAt = now + Math.min(gapMs, this.#session.timeoutMs);
      }
    }
  }

  #dueAt(attempt: Attempt): number {
    const lateAt = attempt.startedAt + this.#hedgeDelayMs();
    if (this.#successMs !== undefined) return lateAt;
    return Math.min(this.#silentAt(attempt), Math.max(lateAt, this.#nextHedgeAt));
  }

  #silentAt({ copy, startedAt }: Attempt): number {
    return Math.max(startedAt, copy.progressAt) + this.#hedgeDelayMs();
  }

  #nextDueAt(): number {
    const inTime = [...this.#running].filter(({ overdue }) => !overdue);
    return Math.min(...inTime.map((attempt) => this.#dueAt(attempt)));
  }

  #hedgeDelayMs(): number {
    return Math.max(MIN_HEDGE_DELAY_MS, HEDGE_FACTOR * this.#latency.typicalMs);
  }

  /** Penalises the servers whose reads took more than twice as long as the last successful one. */
  #penalizeOvertaken(): void {
    const now = this.#session.now();
    for (const { copy, overdue, startedAt } of this.#running) {
      if (overdue && now - startedAt > 2 * (this.#successMs ?? Infinity)) copy.stats.penalties++;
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
