import type { Clock } from '../../base/clock.js';

/** How much it would cost to lose what a slot holds. */
export const EvictionPriority = {
  /** Every reader has passed it, or is far off. */
  spent: 0,
  /** It saves work, but not a read of the source. */
  handy: 1,
  /** A reader will be there soon. */
  awaited: 2,
  /** A reader is in the middle of it. */
  current: 3,
} as const;
export type EvictionPriority = (typeof EvictionPriority)[keyof typeof EvictionPriority];

/** What a slot is for. */
export interface SlotOwner {
  readonly length: number;
  worth(): EvictionPriority;
  /** Its memory has gone to another. */
  onEvicted(): void;
}

/** A claim on part of an arena. Only the arena changes it. */
export class ArenaSlot {
  readonly tenant: SlotOwner;
  start = 0;
  end = 0;
  pins = 0;
  discarded = false;
  /** The arena's turnover when it was last used. */
  usedAt = 0;
  /** While current, it is not evicted before this time. Set when it is first unpinned. */
  safeUntilMs: number | undefined;

  constructor(tenant: SlotOwner) {
    this.tenant = tenant;
  }
}

/** Bounds the number of slots. */
const MIN_SLOT_BYTES = 256 * 1024;
const ALIGNMENT_BYTES = 4096;
/** What lies unused while the arena is refilled this often belongs to a reader that has stalled. */
const STALE_AFTER_REFILLS = 4;
/** Many times what a load costs, so that rivals for memory take turns instead of thrashing. */
const TENURE_MS_PER_BYTE = 25 / 2 ** 20;
const RETRY_MS = 10;

/**
 * One block of memory that caches for many encoders. A slot is pinned only while it is filled or
 * computed on, never while a cursor's caller has the turn. So anything can soon be evicted, a
 * request for room is always met in the end, and no cursor can deadlock another.
 */
export class Arena {
  readonly #clock: Clock;
  readonly #allocate: (bytes: number) => ArrayBufferLike;
  /** In order of address. */
  readonly #slots: ArenaSlot[] = [];
  readonly #waiting: { readonly slot: ArenaSlot; readonly resolve: (bytes: Uint8Array) => void }[] =
    [];
  #capacity: number;
  #memory: ArrayBufferLike | undefined;
  #turnover = 0;
  #cancelRetry: (() => void) | undefined;

  /** The memory is allocated on first use. It grows only to take a slot larger than all of it. */
  constructor(clock: Clock, capacity: number, allocate: (bytes: number) => ArrayBufferLike) {
    this.#clock = clock;
    this.#capacity = capacity;
    this.#allocate = allocate;
  }

  /** Finds room for a pinned slot, after those that asked earlier. */
  place(slot: ArenaSlot): Promise<Uint8Array> {
    return new Promise((resolve) => {
      this.#waiting.push({ slot, resolve });
      this.#serve();
    });
  }

  /** Finds room for a pinned slot now, if nobody waits and nothing worth more is in the way. */
  tryPlace(slot: ArenaSlot, mostWorth: EvictionPriority): Uint8Array | undefined {
    return this.#waiting.length === 0 ? this.#settle(slot, mostWorth) : undefined;
  }

  pin(slot: ArenaSlot): void {
    slot.pins++;
  }

  unpin(slot: ArenaSlot): void {
    slot.usedAt = this.#turnover;
    if (--slot.pins > 0) return;
    slot.safeUntilMs ??= this.#clock.now() + slot.tenant.length * TENURE_MS_PER_BYTE;
    if (slot.discarded) this.discard(slot);
    else this.#serve();
  }

  /** Frees a slot as soon as it is unpinned. If it still waits for room, it never gets any. */
  discard(slot: ArenaSlot): void {
    slot.discarded = true;
    const queued = this.#waiting.findIndex((waiter) => waiter.slot === slot);
    if (queued >= 0) this.#waiting.splice(queued, 1);
    const placed = this.#slots.indexOf(slot);
    if (placed >= 0 && slot.pins === 0) this.#slots.splice(placed, 1);
    this.#serve();
  }

  #serve(): void {
    this.#cancelRetry?.();
    this.#cancelRetry = undefined;
    for (let next = this.#waiting[0]; next; next = this.#waiting[0]) {
      const bytes = this.#settle(next.slot, EvictionPriority.current);
      if (!bytes) {
        this.#cancelRetry = this.#clock.after(RETRY_MS, () => this.#serve());
        return;
      }
      this.#waiting.shift();
      next.resolve(bytes);
    }
  }

  #settle(slot: ArenaSlot, mostWorth: EvictionPriority): Uint8Array | undefined {
    const { length } = slot.tenant;
    const aligned = Math.ceil(length / ALIGNMENT_BYTES) * ALIGNMENT_BYTES;
    const capacity = Math.max(this.#capacity, length);
    const footprint = Math.min(capacity, Math.max(aligned, MIN_SLOT_BYTES));
    const site = this.#cheapestSite(footprint, capacity, mostWorth);
    if (!site) return undefined;

    this.#capacity = capacity;
    if (this.#memory?.byteLength !== capacity) this.#memory = this.#allocate(capacity);
    slot.start = site.start;
    slot.end = site.start + footprint;
    this.#turnover += footprint;
    for (const evicted of this.#slots.splice(site.index, site.count, slot)) {
      evicted.tenant.onEvicted();
    }
    return new Uint8Array(this.#memory, slot.start, length);
  }

  /** The range whose dearest occupant is cheapest: free room first, then by worth, then by age. */
  #cheapestSite(
    footprint: number,
    capacity: number,
    mostWorth: EvictionPriority,
  ): { start: number; index: number; count: number } | undefined {
    const slots = this.#slots;
    const prices = slots.map((slot) => this.#priceOf(slot, mostWorth));
    let best;
    let bestPrice = Infinity;
    for (let index = 0; index <= slots.length; index++) {
      const start = slots[index - 1]?.end ?? 0;
      if (start + footprint > capacity) break;
      let price = -1;
      let count = 0;
      for (; (slots[index + count]?.start ?? Infinity) < start + footprint; count++) {
        price = Math.max(price, prices[index + count] ?? Infinity);
      }
      if (price < bestPrice) [best, bestPrice] = [{ start, index, count }, price];
    }
    return best;
  }

  #priceOf(slot: ArenaSlot, mostWorth: EvictionPriority): number {
    if (slot.pins > 0) return Infinity;
    let worth = slot.tenant.worth();
    if (worth === EvictionPriority.current) {
      // A tenure that seems longer than it can be means that the clock was set back.
      const leftMs = (slot.safeUntilMs ?? 0) - this.#clock.now();
      if (leftMs > 0 && leftMs <= slot.tenant.length * TENURE_MS_PER_BYTE + 1) return Infinity;
    } else if (this.#turnover - slot.usedAt > STALE_AFTER_REFILLS * this.#capacity) {
      worth = EvictionPriority.spent;
    }
    return worth > mostWorth ? Infinity : worth + slot.usedAt / (this.#turnover + 1);
  }
}
