import type { NameHistory } from '../catalogue/names.js';
import type { Head } from '../head/head.js';

/** Decides, for one collection, which versions of names are still kept. */
export class GracePeriod {
  readonly #now: number;
  readonly #salvagedAt: number;

  constructor(
    readonly ms: number,
    now: number,
    { salvagedAt }: Head,
  ) {
    this.#now = now;
    this.#salvagedAt = salvagedAt;
  }

  /** What a salvage set aside gets a whole grace period, however old it is. */
  isPast(time: number): boolean {
    return this.ms === 0 || this.#now - Math.max(time, this.#salvagedAt) >= this.ms;
  }

  /** How many versions of a name, newest first, are current or were so during the grace period. */
  keptCount(history: NameHistory): number {
    // This version was current when the grace period began, and all older ones had ended by then.
    const oldestKept = history.findIndex(({ time }) => this.isPast(time));
    if (oldestKept < 0) return history.length;
    const isLongDeleted = oldestKept === 0 && history[0]?.object === null;
    return isLongDeleted ? 0 : oldestKept + 1;
  }

  /** The versions that are kept although no reader of the present vault sees them. */
  keptButUnnamed(history: NameHistory): NameHistory {
    return history.slice(history[0]?.isLost ? 0 : 1, this.keptCount(history));
  }
}
