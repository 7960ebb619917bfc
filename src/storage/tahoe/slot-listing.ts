import { receiptShare, recordsAmong, tombstoneShare, type Copy } from './slot-names.js';

/** The share numbers in the slots of one set, and what they say about its records. */
export class SlotListing {
  readonly #slots: readonly ReadonlySet<bigint>[];
  readonly #allShares: ReadonlySet<bigint>;

  constructor(slots: readonly ReadonlySet<bigint>[]) {
    const lastUsed = slots.findLastIndex((shares) => shares.size > 0);
    this.#slots = slots.slice(0, Math.max(lastUsed, 0) + 1);
    this.#allShares = new Set(slots.flatMap((shares) => [...shares]));
  }

  /** The slot that takes new records. */
  get lastSlot(): number {
    return this.#slots.length - 1;
  }

  /** The numbers from 0 to `lastSlot`. */
  get slots(): number[] {
    return [...this.#slots.keys()];
  }

  sharesIn(slot: number): ReadonlySet<bigint> {
    return this.#slots[slot] ?? new Set();
  }

  hasReceipt({ slot, id }: Copy): boolean {
    return this.sharesIn(slot).has(receiptShare(id));
  }

  /** The copies that have no tombstone. Torn ones are among them. */
  liveCopies(): Copy[] {
    return this.#copies().filter((copy) => !this.#isDeleted(copy));
  }

  /** The copies that only a tombstone keeps out of listings. */
  deletedCopies(): Copy[] {
    return this.#copies().filter((copy) => this.#isDeleted(copy));
  }

  /** The copy to read: the last that has a receipt, or else the last. */
  bestCopyOf(id: number): Copy | undefined {
    const copies = this.liveCopies().filter((copy) => copy.id === id);
    return copies.findLast((copy) => this.hasReceipt(copy)) ?? copies.at(-1);
  }

  #copies(): Copy[] {
    return this.#slots.flatMap((shares, slot) => recordsAmong(shares).map((id) => ({ slot, id })));
  }

  #isDeleted(copy: Copy): boolean {
    return this.#allShares.has(tombstoneShare(copy));
  }
}
