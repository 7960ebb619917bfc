import { type Clock, systemClock } from '../base/clock.js';
import { WaybillError } from '../errors.js';
import type { DeletedPartials, PartialShare, ShareName } from '../storage/storage-server.js';
import { MemoryPartial } from './memory-partial.js';

export const LEASE_MS = 31 * 24 * 60 * 60_000;
export const PARTIAL_IDLE_MS = 30 * 60_000;

/** How a `MemoryStore` starts out. */
export interface MemoryStoreOptions {
  /** Times leases and idle partial shares. No timer is ever set. */
  readonly clock?: Clock;
  /** Shared by complete shares and reservations. Unlimited by default. */
  readonly capacityBytes?: number;
  readonly readOnly?: boolean;
  /** 31 days by default. */
  readonly leaseMs?: number;
  /** 30 minutes by default. */
  readonly partialIdleMs?: number;
}

/** A share that is allocated and unfinished. */
export interface Reservation extends ShareName {
  readonly shareBytes: number;
  /** How far it has got. */
  readonly offset: number;
}

interface StoredShare extends ShareName {
  bytes: Uint8Array;
  leaseEndsAtMs: number;
}

/** What a `MemoryServer` keeps, with the means for a test to inspect and damage it. */
export class MemoryStore {
  /** Can be changed at any time. */
  capacityBytes: number;
  /** Can be changed at any time. As on Tahoe, shares in progress can still be finished. */
  readOnly: boolean;

  readonly #clock: Clock;
  readonly #leaseMs: number;
  readonly #partialIdleMs: number;
  readonly #files = new Map<string, Map<number, StoredShare>>();
  readonly #partials = new Map<string, MemoryPartial>();
  #heldBytes = 0;

  constructor(options: MemoryStoreOptions = {}) {
    this.capacityBytes = options.capacityBytes ?? Infinity;
    this.readOnly = options.readOnly ?? false;
    this.#clock = options.clock ?? systemClock;
    this.#leaseMs = options.leaseMs ?? LEASE_MS;
    this.#partialIdleMs = options.partialIdleMs ?? PARTIAL_IDLE_MS;
  }

  /** The numbers of a file's complete shares, ascending. */
  sharesOf(storageIndex: string): number[] {
    return [...(this.#files.get(storageIndex)?.keys() ?? [])].sort((a, b) => a - b);
  }

  /** Every complete share. */
  holdings(): ShareName[] {
    return this.#allHeld().map(({ storageIndex, share }) => ({ storageIndex, share }));
  }

  /** Every share that is allocated and unfinished. */
  reservations(): Reservation[] {
    this.#dropIdlePartials();
    return [...this.#partials.values()].map(({ share, offset }) => ({
      storageIndex: share.storageIndex,
      share: share.share,
      shareBytes: share.shareBytes,
      offset,
    }));
  }

  /** A copy of a complete share. */
  bytesOf(name: ShareName): Uint8Array | undefined {
    return this.stored(name)?.slice();
  }

  /** When a complete share's lease ends, in milliseconds since the epoch. */
  leaseEndOf(name: ShareName): number | undefined {
    return this.#held(name)?.leaseEndsAtMs;
  }

  /** Stores a complete share, whatever the room, in place of any that is there. */
  plant(name: ShareName, bytes: Uint8Array): void {
    this.#keep(name, new Uint8Array(bytes));
  }

  /** Loses a complete share. Returns whether there was one. */
  delete(name: ShareName): boolean {
    const held = this.#held(name);
    if (!held) return false;
    this.#heldBytes -= held.bytes.length;
    const file = this.#files.get(name.storageIndex);
    file?.delete(name.share);
    if (file?.size === 0) this.#files.delete(name.storageIndex);
    return true;
  }

  /** Inverts one byte of a complete share. A negative offset counts from the end. */
  corrupt(name: ShareName, offset: number): void {
    const bytes = this.stored(name);
    const byte = bytes?.at(offset);
    if (!bytes || byte === undefined) {
      throw new WaybillError(
        'INVALID_ARGUMENT',
        `Share ${name.share} has no byte at ${offset} to corrupt. Store the share first.`,
      );
    }
    bytes[offset < 0 ? bytes.length + offset : offset] = byte ^ 0xff;
  }

  /** Cuts a complete share short, as a crash or a full disk can. It is still listed. */
  truncate(name: ShareName, length: number): void {
    const held = this.#held(name);
    if (!held || !Number.isInteger(length) || length < 0 || length >= held.bytes.length) {
      throw new WaybillError(
        'INVALID_ARGUMENT',
        `Share ${name.share} cannot be cut to ${length} bytes. Store a longer share first.`,
      );
    }
    this.#heldBytes -= held.bytes.length - length;
    held.bytes = held.bytes.slice(0, length);
  }

  /** Loses every share, complete or partial, as a server does whose disk is replaced. */
  wipe(): void {
    this.#files.clear();
    this.#partials.clear();
    this.#heldBytes = 0;
  }

  /** Loses every partial share, as a Tahoe server does when it restarts. */
  restart(): void {
    this.#partials.clear();
  }

  /** Deletes the shares whose leases have ended, as a Tahoe server with expiry turned on does. */
  expireLeases(): void {
    for (const held of this.#allHeld()) {
      if (held.leaseEndsAtMs <= this.#clock.now()) this.delete(held);
    }
  }

  protected stored(name: ShareName): Uint8Array | undefined {
    return this.#held(name)?.bytes;
  }

  /** The room that `describe` reports. Like Tahoe-LAFS, it does not subtract reservations. */
  protected advertisedBytes(): number {
    return this.readOnly ? 0 : Math.max(0, this.capacityBytes - this.#heldBytes);
  }

  protected partial(name: ShareName): MemoryPartial | undefined {
    this.#dropIdlePartials();
    return this.#partials.get(keyOf(name));
  }

  /** Begins a share, unless it is held, is in progress or does not fit. */
  protected reserve(share: PartialShare): boolean {
    if (this.#held(share) || this.partial(share)) return false;
    let room = this.advertisedBytes();
    for (const partial of this.#partials.values()) room -= partial.bytes.length;
    if (room < share.shareBytes) return false;
    this.#partials.set(keyOf(share), new MemoryPartial(share, this.#clock.now()));
    return true;
  }

  protected touch(partial: MemoryPartial): void {
    partial.touchedAtMs = this.#clock.now();
  }

  protected release(partial: MemoryPartial): void {
    this.#partials.delete(keyOf(partial.share));
  }

  /** Drops the partial shares of these files. */
  protected releaseAll(storageIndexes: readonly string[]): DeletedPartials {
    const found = this.reservations().filter((one) => storageIndexes.includes(one.storageIndex));
    for (const name of found) this.#partials.delete(keyOf(name));
    return {
      shares: found.map(({ storageIndex, share }) => ({ storageIndex, share })),
      bytes: found.reduce((sum, { offset }) => sum + offset, 0),
    };
  }

  protected publish(partial: MemoryPartial): void {
    this.release(partial);
    this.#keep(partial.share, partial.bytes);
  }

  protected renewLeases(storageIndex: string): void {
    for (const held of this.#files.get(storageIndex)?.values() ?? []) {
      held.leaseEndsAtMs = this.#clock.now() + this.#leaseMs;
    }
  }

  #held({ storageIndex, share }: ShareName): StoredShare | undefined {
    return this.#files.get(storageIndex)?.get(share);
  }

  #allHeld(): StoredShare[] {
    return [...this.#files.values()].flatMap((file) => [...file.values()]);
  }

  #keep({ storageIndex, share }: ShareName, bytes: Uint8Array): void {
    this.delete({ storageIndex, share });
    const file = this.#files.get(storageIndex) ?? new Map<number, StoredShare>();
    const leaseEndsAtMs = this.#clock.now() + this.#leaseMs;
    this.#files.set(storageIndex, file.set(share, { storageIndex, share, bytes, leaseEndsAtMs }));
    this.#heldBytes += bytes.length;
  }

  #dropIdlePartials(): void {
    for (const partial of this.#partials.values()) {
      if (this.#clock.now() - partial.touchedAtMs >= this.#partialIdleMs) this.release(partial);
    }
  }
}

function keyOf({ storageIndex, share }: ShareName): string {
  return `${storageIndex}/${share}`;
}
