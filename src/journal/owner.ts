import type { Database } from 'better-sqlite3';
import type { Clock } from '../base/clock.js';
import type { Liveness } from './liveness.js';
import { kysely, statement, type Bind } from './statement.js';

/** An owner without a heartbeat for this long can lose its uploads to another. */
const HEARTBEAT_TIMEOUT_MS = 30_000;
const HEARTBEAT_MS = 2_000;

const selectOwners = statement(() => kysely.selectFrom('owners').selectAll());

const saveOwner = statement((bind: Bind<{ number: number | null; process: string; now: number }>) =>
  kysely
    .replaceInto('owners')
    .values({ number: bind('number').$notNull(), process: bind('process'), seen_at: bind('now') }),
);

const deleteOwner = statement((bind: Bind<{ number: number }>) =>
  kysely.deleteFrom('owners').where('number', '=', bind('number')),
);

/** An owner's row in the `owners` table. */
export interface Registration {
  /** Numbers are never reused, so an upload whose owner has no row is unowned. */
  readonly number: number;
  readonly seenAt: number;
}

/** Represents one open journal among the processes that share the database. */
export class JournalOwner {
  /**
   * Null until the owner first takes an upload. Code that rolls back a transaction must restore it.
   */
  registration: Registration | null = null;
  readonly #db: Database;
  readonly #clock: Clock;
  readonly #liveness: Liveness;

  constructor(db: Database, clock: Clock, liveness: Liveness) {
    this.#db = db;
    this.#clock = clock;
    this.#liveness = liveness;
  }

  /** Whether an owner number is this owner's. */
  is(number: number | null): boolean {
    return number === this.registration?.number;
  }

  /** Returns this owner's number, first creating its row if it has none. */
  register(): number {
    if (this.registration) return this.registration.number;
    const live = this.liveOwners();
    // A deleted owner that wakes up writes its row again, and keeps the uploads that nobody took.
    for (const { number } of selectOwners.all(this.#db, {})) {
      if (!live.includes(number)) deleteOwner.run(this.#db, { number });
    }
    return this.save(null);
  }

  isHeartbeatDue(): boolean {
    return this.registration !== null && this.since(this.registration.seenAt) >= HEARTBEAT_MS;
  }

  heartbeat(): void {
    if (this.registration && this.isHeartbeatDue()) this.save(this.registration.number);
  }

  /** Deletes this owner's row, which releases all its uploads. */
  unregister(): void {
    if (this.registration) deleteOwner.run(this.#db, { number: this.registration.number });
    this.registration = null;
  }

  /** The numbers of all live owners, including this one. Their uploads cannot be taken over. */
  liveOwners(): number[] {
    const others = selectOwners
      .all(this.#db, {})
      .filter((row) => !this.is(row.number) && this.since(row.seen_at) < HEARTBEAT_TIMEOUT_MS)
      .filter((row) => this.#liveness.isAlive(row.process, row.seen_at))
      .map((row) => row.number);
    return this.registration ? [this.registration.number, ...others] : others;
  }

  /** Whether an owner number belongs to a live owner other than this one. */
  isOtherLiveOwner(number: number | null): boolean {
    return number !== null && !this.is(number) && this.liveOwners().includes(number);
  }

  private save(number: number | null): number {
    const now = this.#clock.now();
    const saved = saveOwner.run(this.#db, { number, process: this.#liveness.self, now });
    this.registration = { number: Number(saved.lastInsertRowid), seenAt: now };
    return this.registration.number;
  }

  /**
   * The absolute distance from now, so that a clock that was set back keeps no owner alive for
   * ever.
   */
  private since(time: number): number {
    return Math.abs(this.#clock.now() - time);
  }
}
