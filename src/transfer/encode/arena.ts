import type { Clock } from '../../base/clock.js';

/** How important it is to keep a slot's bytes. Slots of lower priority are evicted first. */
export const CachePriority = {
  /** Every reader has passed these bytes, or is far from them. */
  unused: 0,
  /** These bytes can be computed again without reading the source. */
  optional: 1,
  /** A reader will need these bytes soon. */
  upcoming: 2,
  /** A reader is in the middle of these bytes. */
  current: 3,
} as const;
export type CachePriority = (typeof CachePriority)[keyof typeof CachePriority];

/** The cache entry that a slot belongs to. */
export interface SlotOwner {
  readonly length: number;
  priority(): CachePriority;
  /** Called when the slot's memory has been given to another slot. */
  onEvicted(): void;
}

/** A range of an arena's memory. Only the arena changes its fields. */
export class ArenaSlot {
  readonly owner: SlotOwner;
  start = 0;
  end = 0;
  pins = 0;
  discarded = false;
  /** The arena's total of allocated bytes when this slot was last used. */
  usedAt = 0;
  /** A slot of `current` priority is not evicted before this time. Set on its first unpin. */
  protectedUntilMs: number | undefined;

  constructor(owner: SlotOwner) {
    this.owner = owner;
  }
}

/** No slot takes less memory than this, which limits the number of slots to search. */
export const MIN_SLOT_BYTES = 256 * 1024;
const ALIGNMENT_BYTES = 4096;
/** A slot that is not used while the arena fills this many times belongs to a stalled reader. */
const STALE_AFTER_REFILLS = 4;
/** A slot is protected for 25 ms per MiB, far longer than a load takes, to prevent thrashing. */
const PROTECTION_MS_PER_BYTE = 25 / 2 ** 20;
const RETRY_MS = 10;

/**
 * One block of memory that holds the cached batches of many encoders. A slot is pinned only while
 * it is filled or computed on, never while a cursor waits for its caller. So every slot can soon be
 * evicted, every allocation succeeds in the end, and no cursor can deadlock another.
 */
export class Arena {
  readonly #clock: Clock;
  readonly #createMemory: (bytes: number) => ArrayBufferLike;
  /** The allocated slots, in order of address. */
  readonly #slots: ArenaSlot[] = [];
  readonly #waiting: { readonly slot: ArenaSlot; readonly resolve: (bytes: Uint8Array) => void }[] =
    [];
  #capacity: number;
  #memory: ArrayBufferLike | undefined;
  /** The total of all allocations so far. Slots' ages are measured by it. */
  #allocatedBytes = 0;
  #cancelRetry: (() => void) | undefined;

  /** The memory is created on first use. It grows only for a slot that exceeds the capacity. */
  constructor(clock: Clock, capacity: number, createMemory: (bytes: number) => ArrayBufferLike) {
    this.#clock = clock;
    this.#capacity = capacity;
    this.#createMemory = createMemory;
  }

  /** Allocates memory for a pinned slot. Requests are served in order of arrival. */
  allocate(slot: ArenaSlot): Promise<Uint8Array> {
    return new Promise((resolve) => {
      this.#waiting.push({ slot, resolve });
      this.#serveWaiting();
    });
  }

  /** Allocates at once, unless others wait or a slot above `maxPriority` would be evicted. */
  tryAllocate(slot: ArenaSlot, maxPriority: CachePriority): Uint8Array | undefined {
    return this.#waiting.length === 0 ? this.#assignRange(slot, maxPriority) : undefined;
  }

  pin(slot: ArenaSlot): void {
    slot.pins++;
  }

  unpin(slot: ArenaSlot): void {
    slot.usedAt = this.#allocatedBytes;
    if (--slot.pins > 0) return;
    slot.protectedUntilMs ??= this.#clock.now() + slot.owner.length * PROTECTION_MS_PER_BYTE;
    if (slot.discarded) this.discard(slot);
    else this.#serveWaiting();
  }

  /** Frees a slot as soon as it is unpinned. A pending `allocate` of it never resolves. */
  discard(slot: ArenaSlot): void {
    slot.discarded = true;
    const queued = this.#waiting.findIndex((waiter) => waiter.slot === slot);
    if (queued >= 0) this.#waiting.splice(queued, 1);
    const index = this.#slots.indexOf(slot);
    if (index >= 0 && slot.pins === 0) this.#slots.splice(index, 1);
    this.#serveWaiting();
  }

  #serveWaiting(): void {
    this.#cancelRetry?.();
    this.#cancelRetry = undefined;
    for (let next = this.#waiting[0]; next; next = this.#waiting[0]) {
      const bytes = this.#assignRange(next.slot, CachePriority.current);
      if (!bytes) {
        this.#cancelRetry = this.#clock.after(RETRY_MS, () => this.#serveWaiting());
        return;
      }
      this.#waiting.shift();
      next.resolve(bytes);
    }
  }

  #assignRange(slot: ArenaSlot, maxPriority: CachePriority): Uint8Array | undefined {
    const { length } = slot.owner;
    const aligned = Math.ceil(length / ALIGNMENT_BYTES) * ALIGNMENT_BYTES;
    const capacity = Math.max(this.#capacity, length);
    const footprint = Math.min(capacity, Math.max(aligned, MIN_SLOT_BYTES));
    const range = this.#cheapestRange(footprint, capacity, maxPriority);
    if (!range) return undefined;

    this.#capacity = capacity;
    if (this.#memory?.byteLength !== capacity) this.#memory = this.#createMemory(capacity);
    slot.start = range.start;
    slot.end = range.start + footprint;
    this.#allocatedBytes += footprint;
    for (const evicted of this.#slots.splice(range.index, range.count, slot)) {
      evicted.owner.onEvicted();
    }
    return new Uint8Array(this.#memory, slot.start, length);
  }

  /** Picks a free range, or else the one whose most important slot is cheapest to evict. */
  #cheapestRange(
    footprint: number,
    capacity: number,
    maxPriority: CachePriority,
  ): { start: number; index: number; count: number } | undefined {
    const slots = this.#slots;
    const costs = slots.map((slot) => this.#evictionCost(slot, maxPriority));
    let best;
    let bestCost = Infinity;
    for (let index = 0; index <= slots.length; index++) {
      const start = slots[index - 1]?.end ?? 0;
      if (start + footprint > capacity) break;
      let cost = -1;
      let count = 0;
      for (; (slots[index + count]?.start ?? Infinity) < start + footprint; count++) {
        cost = Math.max(cost, costs[index + count] ?? Infinity);
      }
      if (cost < bestCost) {
        best = { start, index, count };
        bestCost = cost;
      }
    }
    return best;
  }

  /** The slot's priority, plus a fraction that is smaller the longer it has been unused. */
  #evictionCost(slot: ArenaSlot, maxPriority: CachePriority): number {
    if (slot.pins > 0) return Infinity;
    let priority = slot.owner.priority();
    if (priority === CachePriority.current) {
      // More time left than was ever granted means that the clock was set back.
      const leftMs = (slot.protectedUntilMs ?? 0) - this.#clock.now();
      if (leftMs > 0 && leftMs <= slot.owner.length * PROTECTION_MS_PER_BYTE + 1) return Infinity;
    } else if (this.#allocatedBytes - slot.usedAt > STALE_AFTER_REFILLS * this.#capacity) {
      priority = CachePriority.unused;
    }
    return priority > maxPriority ? Infinity : priority + slot.usedAt / (this.#allocatedBytes + 1);
  }
}
