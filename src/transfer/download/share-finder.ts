import { sleep } from '../../base/clock.js';
import { messageOf } from '../../errors.js';
import type { ReadableServer } from '../../storage/grid-server.js';
import type { ReadSession } from './read-session.js';
import { type ServerStats, ShareCopy } from './share-copy.js';

const MIN_WAVE_SERVERS = 16;
/** How long the stragglers of one wave hold up the next. */
const WAVE_PATIENCE_MS = 1000;
const MAX_TRIES = 3;

/** Where to look for a file's shares. */
export interface Search {
  /** In the file's order. */
  readonly servers: readonly ReadableServer[];
  /** Copies that are known to be bad. */
  readonly avoid?: readonly { readonly server: string; readonly share: number }[];
  /** Hears once of each copy that proves corrupt. */
  readonly onCorrupt?: (copy: { readonly server: string; readonly share: number }) => void;
  /** Whether only a part of the file is wanted. */
  readonly partly: boolean;
}

interface ServerQuery extends ServerStats {
  failures: number;
  /** What its listing came to, apart from the copies. */
  outcome: string | undefined;
  readonly copies: ShareCopy[];
}

/** Asks servers which shares they hold, in waves, and no further down the order than it must. */
export class ShareFinder {
  readonly copies: ShareCopy[] = [];
  /** Called whenever there may be new copies, or cause to call `searchFurther` again. */
  readonly listeners = new Set<() => void>();
  readonly #session: ReadSession;
  readonly #search: Search;
  readonly #inquiries: readonly ServerQuery[];
  readonly #toAsk: ServerQuery[];
  #unsettled: number;
  #waveUnderWay = false;

  constructor(session: ReadSession, search: Search) {
    this.#session = session;
    this.#search = search;
    this.#inquiries = search.servers.map((server, place) => {
      return { server, place, strikes: 0, failures: 0, outcome: 'was not asked', copies: [] };
    });
    this.#toAsk = [...this.#inquiries];
    this.#unsettled = this.#inquiries.length;
  }

  /** Whether every server has given its last answer. */
  get exhausted(): boolean {
    return this.#unsettled === 0;
  }

  searchFurther(): void {
    if (this.#waveUnderWay || this.#toAsk.length === 0) return;
    this.#waveUnderWay = true;
    const wave = this.#toAsk.splice(0, Math.max(MIN_WAVE_SERVERS, 2 * this.#session.cap.total));
    let ended = false;
    const end = (): void => {
      if (ended) return;
      ended = true;
      cancelTimer();
      this.#waveUnderWay = false;
      this.#notify();
    };
    const cancelTimer = this.#session.clock.after(WAVE_PATIENCE_MS, end);
    void Promise.all(wave.map((inquiry) => this.#ask(inquiry))).then(end);
  }

  /** A line for each server, on what it holds and what went wrong. */
  report(): string[] {
    return this.#inquiries.map(({ server, outcome, copies }) => {
      const notes = copies.map(({ share, trouble }) => `share ${share}: ${trouble ?? 'found'}`);
      if (outcome !== undefined) notes.push(outcome);
      const text = notes.map((note) => note.replace(/\.$/, '')).join('; ') || 'has no shares';
      return `${server.id}: ${text}`.replace(/\p{Cc}+/gu, ' ');
    });
  }

  async #ask(inquiry: ServerQuery): Promise<void> {
    const { storageIndex, signal } = this.#session;
    try {
      const { storage } = inquiry.server;
      const listing = await this.#session.request(
        (call) => storage.list(storageIndex, call),
        signal,
      );
      this.#take(inquiry, listing.shares);
      this.#unsettled--;
    } catch (error) {
      inquiry.outcome = messageOf(error);
      const backoffMs = this.#session.backoffMs(error, ++inquiry.failures, MAX_TRIES);
      if (backoffMs === undefined) this.#unsettled--;
      else void this.#askAgainAfter(inquiry, backoffMs);
    }
    this.#notify();
  }

  async #askAgainAfter(inquiry: ServerQuery, backoffMs: number): Promise<void> {
    await sleep(this.#session.clock, backoffMs, this.#session.signal);
    this.#toAsk.push(inquiry);
    this.#notify();
  }

  #take(inquiry: ServerQuery, listed: readonly number[]): void {
    const { avoid = [] } = this.#search;
    const avoided = avoid.filter(({ server }) => server === inquiry.server.id);
    const skipped: number[] = [];
    for (const share of new Set(listed)) {
      if (!Number.isInteger(share) || share < 0 || share >= this.#session.cap.total) continue;
      if (avoided.some((copy) => copy.share === share)) skipped.push(share);
      else inquiry.copies.push(new ShareCopy(this.#session, inquiry, share, this.#search));
    }
    this.copies.push(...inquiry.copies);
    inquiry.outcome =
      skipped.map((share) => `share ${share}: known to be bad`).join('; ') || undefined;
  }

  #notify(): void {
    for (const listener of this.listeners) listener();
  }
}
