import { randomBytes, type KeyObject } from 'node:crypto';
import { onAbort } from '../base/cancel-scope.js';
import type { Clock } from '../base/clock.js';
import { Condition } from '../base/condition.js';
import { ignoreError } from '../base/ignore-error.js';
import { releaseBuffer } from '../base/release-buffer.js';
import { toBase32 } from '../format/base32.js';
import {
  encryptMember,
  formatMemberTag,
  MAX_MEMBER_BYTES,
  MEMBER_TAG_BYTES,
  memberKeyOf,
} from '../format/pack.js';

export const DEFAULT_PACK_BYTES = 16 * 2 ** 20;
/** Every member of an unconfirmed pack has a caller waiting for it, so this bounds memory. */
const MAX_MEMBERS = 2048;
/** Packs wait in the spool while they upload, so this bounds the space that they take there. */
const MAX_UPLOADING_PACKS = 4;
/** Many packs stay small, so a pack gets its full buffer only once it outgrows this. */
const FIRST_BUFFER_BYTES = 64 * 1024;

/** A pack that is open, uploading or stored. */
export interface Pack<Stored> {
  /** Random. It names the pack before the pack has a cap. */
  readonly id: string;
  /** Settles when its upload ends. */
  readonly stored: Promise<Stored>;
}

/** Where some content lies in a pack. */
export interface Member<Stored> {
  readonly pack: Pack<Stored>;
  /** In base32. */
  readonly key: string;
  readonly offset: number;
  readonly size: number;
  /** Its GCM tag, by which a restore can check a local copy. */
  readonly tag?: string | undefined;
}

export interface PackWriterOptions<Stored> {
  readonly secret: KeyObject;
  readonly clock: Clock;
  /** A pack closes once it has this many bytes. */
  readonly packBytes: number;
  /** A pack closes this long after its first member was added. */
  readonly maxDelayMs: number;
  /** Fails the open pack with its reason. */
  readonly signal: AbortSignal;
  /** Starts a pack's upload. It resolves once it has copied the bytes, which are then reused. */
  upload(bytes: Uint8Array, id: string): Promise<{ readonly stored: Promise<Stored> }>;
}

class OpenPack<Stored> {
  readonly pack: Pack<Stored>;
  /** By key. Equal content is stored once in a pack. */
  readonly members = new Map<string, Member<Stored>>();
  settle!: (stored: Promise<Stored>) => void;
  cancelTimer: (() => void) | undefined;
  buffer: Uint8Array;
  filled = 0;
  additions = 0;

  constructor(buffer: Uint8Array) {
    this.buffer = buffer;
    const stored = new Promise<Stored>((resolve) => (this.settle = resolve));
    // The owners of its members report a failure.
    stored.catch(ignoreError);
    this.pack = { id: randomBytes(6).toString('base64url'), stored };
  }
}

/** Encrypts small contents into packs, and uploads each pack when it closes. */
export class PackWriter<Stored> {
  readonly #options: PackWriterOptions<Stored>;
  readonly #uploading = new Set<Promise<Stored>>();
  readonly #changed = new Condition();
  #open: OpenPack<Stored> | undefined;
  #spareBuffer: Uint8Array | undefined;
  #packsInMemory = 0;

  constructor(options: PackWriterOptions<Stored>) {
    this.#options = options;
    onAbort(options.signal, () => this.closePack());
  }

  /** The pack that the next member will join, if one is open. */
  get openPack(): Pack<Stored> | undefined {
    return this.#open?.pack;
  }

  /** Whether more can be added without piling packs up in memory or in the spool. */
  get hasRoom(): boolean {
    return this.#packsInMemory < 2 && this.#uploading.size < MAX_UPLOADING_PACKS;
  }

  async waitForRoom(): Promise<void> {
    while (!this.hasRoom) await this.#changed.wait();
  }

  /**
   * Copies content of at most `MAX_MEMBER_BYTES` into the open pack. `onAdded` hears of the member
   * before the pack can close.
   */
  add(content: Uint8Array, onAdded?: (member: Member<Stored>) => void): Member<Stored> {
    const { secret, signal, packBytes } = this.#options;
    signal.throwIfAborted();
    this.#open ??= this.#startPack();
    const open = this.#open;
    const keyBytes = memberKeyOf(secret, content);
    const key = toBase32(keyBytes);
    let member = open.members.get(key);
    if (!member) {
      this.#makeRoom(open, content.length + MEMBER_TAG_BYTES);
      const [ciphertext, tag] = encryptMember(keyBytes, content);
      const offset = open.filled;
      const size = content.length;
      member = { pack: open.pack, key, offset, size, tag: formatMemberTag(tag) };
      open.buffer.set(ciphertext, open.filled);
      open.buffer.set(tag, open.filled + content.length);
      releaseBuffer(ciphertext);
      open.filled += content.length + MEMBER_TAG_BYTES;
      open.members.set(key, member);
    }
    onAdded?.(member);
    open.additions++;
    if (open.additions >= MAX_MEMBERS || open.filled >= packBytes) this.closePack();
    return member;
  }

  /** Starts the upload of the open pack, if there is one. */
  closePack(): void {
    const open = this.#open;
    if (!open) return;
    this.#open = undefined;
    open.cancelTimer?.();
    const stored = this.#upload(open);
    const forget = (): void => {
      this.#uploading.delete(stored);
      this.#changed.notifyAll();
    };
    this.#uploading.add(stored);
    stored.then(forget, forget);
    open.settle(stored);
  }

  #startPack(): OpenPack<Stored> {
    const { maxDelayMs, clock } = this.#options;
    const open = new OpenPack<Stored>(
      this.#spareBuffer ?? Buffer.allocUnsafeSlow(FIRST_BUFFER_BYTES),
    );
    this.#spareBuffer = undefined;
    if (maxDelayMs < Infinity) open.cancelTimer = clock.after(maxDelayMs, () => this.closePack());
    return open;
  }

  #makeRoom(open: OpenPack<Stored>, bytes: number): void {
    if (open.filled + bytes <= open.buffer.length) return;
    const full = Buffer.allocUnsafeSlow(
      this.#options.packBytes + MAX_MEMBER_BYTES + MEMBER_TAG_BYTES,
    );
    full.set(open.buffer.subarray(0, open.filled));
    open.buffer = full;
  }

  async #upload({ buffer, filled, pack }: OpenPack<Stored>): Promise<Stored> {
    this.#packsInMemory++;
    let upload;
    try {
      this.#options.signal.throwIfAborted();
      upload = await this.#options.upload(buffer.subarray(0, filled), pack.id);
    } finally {
      this.#packsInMemory--;
      if (this.#spareBuffer) releaseBuffer(buffer);
      else this.#spareBuffer = buffer;
      this.#changed.notifyAll();
    }
    return upload.stored;
  }
}
