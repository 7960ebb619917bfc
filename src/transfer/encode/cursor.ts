import { invariant } from '../../errors.js';
import { copyBytes } from '../../format/erasure/copy-bytes.js';
import type { Geometry } from '../../format/geometry.js';
import { packHeader } from '../../format/share-header.js';
import type { ShareCursor } from '../share-encoder.js';
import type { Work } from '../../workers/time-slicer.js';
import { batchAt, batchCountOf, parityShareCount, piecesAt } from './batch.js';
import type { ReaderPosition } from './reader-window.js';
import type { HashPass } from './hash-pass.js';
import type { EncoderDeps } from './encoder-deps.js';
import { Halt } from './halt.js';
import { CALL_COST, codeFor, PRODUCTS_PER_COST, STEP_COST } from './jobs.js';
import { checkRead } from './share-range.js';

/** How many bytes are copied for the cost of hashing one. */
const COPIES_PER_COST = 6;

type Chunk = Uint8Array<ArrayBuffer>;

/**
 * Reads one share. Each chunk is a copy in a buffer of the cursor's own, so a caller that sits on
 * one holds nothing that any other cursor needs.
 */
export class Cursor implements ShareCursor {
  readonly #parts: EncoderDeps;
  readonly #digest: HashPass;
  readonly #share: number;
  readonly #columnsPerBatch: number;
  readonly #rider: ReaderPosition;
  readonly #halt: Halt;
  #offset: number;
  #reads = 0;
  #busy = false;
  #readAheadFrom: number | undefined;
  #trailer: Uint8Array[] | undefined;

  constructor(parts: EncoderDeps, digest: HashPass, share: number, offset: number) {
    this.#parts = parts;
    this.#digest = digest;
    this.#share = share;
    this.#offset = offset;
    this.#columnsPerBatch = batchAt(parts.geometry, 0).columns;
    this.#rider = parts.convoy.join(this.#position());
    digest.countCursor(1);
    const leavePool = parts.workshop.chunks.enrol(1);
    this.#halt = new Halt(parts.halt);
    this.#halt.onStop(() => {
      leavePool();
      digest.countCursor(-1);
      parts.convoy.leave(this.#rider);
    });
  }

  async *read(length: number): AsyncGenerator<Uint8Array> {
    const { workshop, geometry } = this.#parts;
    this.#halt.throwIfStopped();
    const end = this.#offset + length;
    checkRead(geometry, this.#offset, length);
    const read = ++this.#reads;
    while (this.#offset < end) {
      invariant(read === this.#reads && !this.#busy, 'one read of a cursor at a time');
      this.#busy = true;
      const chunk = await this.#halt.guard(this.#nextChunk(end));
      this.#busy = false;
      this.#halt.throwIfStopped();
      yield chunk;
      // A chunk that is abandoned, or on loan when the cursor closes, never gets past here.
      this.#halt.throwIfStopped();
      workshop.chunks.giveBack(chunk);
    }
  }

  close(): void {
    this.#halt.close('share cursor');
  }

  #nextChunk(end: number): Promise<Chunk> {
    const inTrailer = this.#offset >= this.#parts.geometry.offsets.unused;
    return inTrailer ? this.#trailerChunk(end) : this.#blocksChunk(end);
  }

  /** Up to the end of a batch. The header goes with the first. */
  async #blocksChunk(end: number): Promise<Chunk> {
    const { workshop, geometry, convoy, cache } = this.#parts;
    const index = Math.floor(this.#column() / this.#columnsPerBatch);
    await convoy.waitForStragglers(this.#rider);
    this.#halt.throwIfStopped();
    await this.#digest.follow(index);
    this.#halt.throwIfStopped();

    const { columnStart, columns } = batchAt(geometry, index);
    const column = this.#column() - columnStart;
    const fill = async (work: (into: Uint8Array) => Work<void>): Promise<Chunk> => {
      const batchEnd = geometry.offsets.blocks + columnStart + columns;
      const chunk = workshop.chunks.borrow(Math.min(end, batchEnd) - this.#offset);
      const headed = this.#offset < geometry.offsets.blocks;
      const skip = headed ? copyRange([packHeader(geometry)], this.#offset, chunk) : 0;
      await workshop.pool.slicer.run(work(chunk.subarray(skip)));
      return this.#advance(chunk);
    };

    const row = this.#share - geometry.needed;
    const fromParity = (parity: Uint8Array): Promise<Chunk> =>
      fill((into) => copyKept(parity.subarray(row * columns + column), into));
    const fromCiphertext = (ciphertext: Uint8Array): Promise<Chunk> =>
      fill((into) => makeBlocks(geometry, this.#share, ciphertext, column, into));
    return (
      (row >= 0 ? cache.withParity(index, fromParity) : undefined) ??
      cache.withCiphertext(index, this.#lastAhead(index), fromCiphertext)
    );
  }

  /** Reading ahead starts once for each batch, not for each chunk. */
  #lastAhead(index: number): number {
    if (this.#readAheadFrom === index) return index;
    this.#readAheadFrom = index;
    return index + this.#parts.convoy.readAhead();
  }

  async #trailerChunk(end: number): Promise<Chunk> {
    const { workshop, geometry } = this.#parts;
    this.#trailer ??= (await this.#digest.hurry()).trailerOf(this.#share);
    const chunk = workshop.chunks.borrow(end - this.#offset);
    const copied = copyRange(this.#trailer, this.#offset - geometry.offsets.unused, chunk);
    invariant(copied === chunk.length, 'a trailer as long as the geometry says');
    return this.#advance(chunk);
  }

  #advance(chunk: Chunk): Chunk {
    this.#offset += chunk.length;
    this.#parts.convoy.move(this.#rider, this.#position());
    return chunk;
  }

  /** How many bytes of the share's blocks lie behind. */
  #column(): number {
    return Math.max(0, this.#offset - this.#parts.geometry.offsets.blocks);
  }

  #position(): number {
    const { geometry } = this.#parts;
    const column = this.#column();
    return column < geometry.dataBytes ? column / this.#columnsPerBatch : batchCountOf(geometry);
  }
}

function* copyKept(blocks: Uint8Array, into: Uint8Array): Work<void> {
  copyBytes(blocks.subarray(0, into.length), into);
  yield into.length / COPIES_PER_COST + CALL_COST;
}

/** Fills `into` with one share's blocks, from a column of a batch onwards. */
function* makeBlocks(
  geometry: Geometry,
  share: number,
  ciphertext: Uint8Array,
  column: number,
  into: Uint8Array,
): Work<void> {
  const { needed } = geometry;
  const code = codeFor(geometry);
  const coded = share >= needed && parityShareCount(geometry) > 0;
  const costPerByte =
    (coded ? needed / PRODUCTS_PER_COST : 0) + (coded ? needed : 1) / COPIES_PER_COST;
  const widest = Math.ceil(STEP_COST / costPerByte);
  for (let filled = 0; filled < into.length;) {
    const wanted = Math.min(widest, into.length - filled);
    const { pieces, width } = piecesAt(geometry, ciphertext, column + filled, wanted);
    const bytes = into.subarray(filled, filled + width);
    code.encode(pieces, [{ share: coded ? share : share % needed, bytes }]);
    filled += width;
    yield width * costPerByte + CALL_COST * Math.ceil(needed / 16);
  }
}

/** Copies from an offset in parts laid end to end, as far as fits. Returns the count. */
function copyRange(parts: readonly Uint8Array[], offset: number, into: Uint8Array): number {
  let copied = 0;
  let skip = offset;
  for (const part of parts) {
    const range = part.subarray(skip, skip + into.length - copied);
    into.set(range, copied);
    copied += range.length;
    skip = Math.max(0, skip - part.length);
  }
  return copied;
}
