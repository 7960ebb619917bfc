import { sleep } from '../../base/clock.js';
import { hasCode, messageOf, resourceLimitError, type WaybillError } from '../../errors.js';
import { retryDelayMs } from '../../storage/retry.js';
import type { ReadSession } from './read-session.js';
import { ShareCopy, type ServerStats } from './share-copy.js';
import type { ShareSearch } from './share-search.js';

const MIN_BATCH_SERVERS = 16;
/**
 * The next batch of servers is asked after this long, even if some of this batch have not answered.
 */
const BATCH_TIMEOUT_MS = 1000;

interface ServerQuery extends ServerStats {
  failures: number;
  /** The result of its listing, for the error message. */
  outcome: string | undefined;
  readonly copies: ShareCopy[];
}

/** Asks servers which shares they hold, in batches, and only as far down the order as needed. */
export class ShareFinder {
  readonly copies: ShareCopy[] = [];
  /** Called whenever there may be new copies, or `searchFurther` may be able to continue. */
  readonly listeners = new Set<() => void>();
  /** Set if a server could not be asked because this machine is at a limit. */
  localFault: WaybillError | undefined;
  readonly #session: ReadSession;
  readonly #search: ShareSearch;
  readonly #queries: readonly ServerQuery[];
  readonly #toAsk: ServerQuery[];
  #unsettled: number;
  #isBatchRunning = false;

  constructor(session: ReadSession, search: ShareSearch) {
    this.#session = session;
    this.#search = search;
    this.#queries = search.servers.map((server, position) => {
      return { server, position, penalties: 0, failures: 0, outcome: 'was not asked', copies: [] };
    });
    this.#toAsk = [...this.#queries];
    this.#unsettled = this.#queries.length;
  }

  /** Whether every server has answered or been given up. */
  get exhausted(): boolean {
    return this.#unsettled === 0;
  }

  /** Whether shares have proved corrupt, while every server has answered. */
  get hasOnlyDamage(): boolean {
    const faults = this.copies.map(({ lastFault }) => lastFault);
    const isAnswered = this.#queries.every(({ outcome }) => outcome === undefined);
    return isAnswered && faults.includes('share') && !faults.includes('server');
  }

  searchFurther(): void {
    if (this.#isBatchRunning || this.#toAsk.length === 0) return;
    this.#isBatchRunning = true;
    const batch = this.#toAsk.splice(0, Math.max(MIN_BATCH_SERVERS, 2 * this.#session.cap.total));
    let ended = false;
    const end = (): void => {
      if (ended) return;
      ended = true;
      cancelTimer();
      this.#isBatchRunning = false;
      this.#notify();
    };
    const cancelTimer = this.#session.clock.after(BATCH_TIMEOUT_MS, end);
    void Promise.all(batch.map((query) => this.#ask(query))).then(end);
  }

  /** Describes what each server holds and what went wrong, one line per server. */
  report(): string[] {
    return this.#queries.map(({ server, outcome, copies }) => {
      const notes = copies.map(({ share, lastError }) => `share ${share}: ${lastError ?? 'found'}`);
      if (outcome !== undefined) notes.push(outcome);
      const text = notes.map((note) => note.replace(/\.$/, '')).join('; ') || 'has no shares';
      return `${server.id}: ${text}`.replace(/\p{Cc}+/gu, ' ');
    });
  }

  async #ask(query: ServerQuery): Promise<void> {
    const { storageIndex, signal } = this.#session;
    try {
      const { storage } = query.server;
      const listing = await this.#session.request(
        (call) => storage.list(storageIndex, call),
        signal,
      );
      this.#addCopies(query, listing.shares);
      this.#unsettled--;
    } catch (error) {
      query.outcome = messageOf(error);
      const backoffMs = hasCode(error, 'RESOURCE_LIMIT')
        ? undefined
        : retryDelayMs(this.#session, error, ++query.failures);
      this.localFault ??= resourceLimitError(error);
      if (backoffMs === undefined) this.#unsettled--;
      else void this.#askAgainAfter(query, backoffMs);
    }
    if (this.exhausted && !signal.aborted && !this.localFault) {
      const shares = new Set(this.copies.map(({ share }) => share));
      if (shares.size < this.#session.cap.total) this.#search.onMissing?.(this.#listings());
    }
    this.#notify();
  }

  #listings(): { id: string; shares: number[] }[] {
    return this.#queries
      .filter(({ outcome }) => outcome === undefined)
      .map(({ server, copies }) => ({ id: server.id, shares: copies.map(({ share }) => share) }));
  }

  async #askAgainAfter(query: ServerQuery, backoffMs: number): Promise<void> {
    await sleep(this.#session.clock, backoffMs, this.#session.signal);
    this.#toAsk.push(query);
    this.#notify();
  }

  #addCopies(query: ServerQuery, listed: readonly number[]): void {
    const { avoid = [] } = this.#search;
    const avoided = avoid.filter(({ server }) => server === query.server.id);
    const skipped: number[] = [];
    for (const share of new Set(listed)) {
      if (!Number.isInteger(share) || share < 0 || share >= this.#session.cap.total) continue;
      if (avoided.some((copy) => copy.share === share)) skipped.push(share);
      else query.copies.push(new ShareCopy(this.#session, query, share, this.#search));
    }
    this.copies.push(...query.copies);
    query.outcome =
      skipped.map((share) => `share ${share}: known to be bad`).join('; ') || undefined;
  }

  #notify(): void {
    for (const listener of this.listeners) listener();
  }
}
