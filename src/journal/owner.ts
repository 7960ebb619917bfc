import type { Database } from 'better-sqlite3';
import type { Clock } from '../base/clock.js';
import type { Liveness } from './liveness.js';
import { kysely, statement, type Bind } from './statement.js';

/** An owner that has been silent for this long may be displaced. */
const SILENCE_MS = 30_000;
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

/** What an owner has written of itself. */
export interface Registration {
  /** Never given out twice, so an upload whose owner has no row belongs to nobody. */
  readonly number: number;
  readonly seenAt: number;
}

/** One open journal's standing among all that share the database. */
export class Owner {
  /** Null until it first takes an upload. Whoever rolls a transaction back restores it. */
  registration: Registration | null = null;

  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
    private readonly liveness: Liveness,
  ) {}

  /** Whether this is the owner that a row names. */
  is(number: number | null): boolean {
    return number === this.registration?.number;
  }

  /** This owner's number, for a row that is about to name it. */
  register(): number {
    if (this.registration) return this.registration.number;
    const live = this.liveOwners();
    // A silent owner that wakes up writes its row again, and keeps whatever nobody took.
    for (const { number } of selectOwners.all(this.db, {})) {
      if (!live.includes(number)) deleteOwner.run(this.db, { number });
    }
    return this.save(null);
  }

  isHeartbeatDue(): boolean {
    return this.registration !== null && this.since(this.registration.seenAt) >= HEARTBEAT_MS;
  }

  beat(): void {
    if (this.registration && this.isHeartbeatDue()) this.save(this.registration.number);
  }

  /** Gives up every upload at once. */
  retire(): void {
    if (this.registration) deleteOwner.run(this.db, { number: this.registration.number });
    this.registration = null;
  }

  /** The owners that may not be displaced, this one among them. */
  liveOwners(): number[] {
    const others = selectOwners
      .all(this.db, {})
      .filter((row) => !this.is(row.number) && this.since(row.seen_at) < SILENCE_MS)
      .filter((row) => this.liveness.isAlive(row.process, row.seen_at))
      .map((row) => row.number);
    return this.registration ? [this.registration.number, ...others] : others;
  }

  /** Whether a row names a live owner other than this one. */
  isRival(number: number | null): boolean {
    return number !== null && !this.is(number) && this.liveOwners().includes(number);
  }

  private save(number: number | null): number {
    const now = this.clock.now();
    const saved = saveOwner.run(this.db, { number, process: this.liveness.self, now });
    this.registration = { number: Number(saved.lastInsertRowid), seenAt: now };
    return this.registration.number;
  }

  /** Either way, so that a clock that was set back protects nobody for ever. */
  private since(time: number): number {
    return Math.abs(this.clock.now() - time);
  }
}
