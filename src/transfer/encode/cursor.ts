import { CancelScope, onAbort } from '../../base/cancel-scope.js';
import { invariant } from '../../errors.js';
import { copyBytes } from '../../format/erasure/copy-bytes.js';
import type { Geometry } from '../../format/geometry.js';
import { packHeader } from '../../format/share-header.js';
import type { Work } from '../../workers/time-slicer.js';
import type { ShareCursor } from '../share-encoder.js';
import { batchAt, batchCountOf, parityShareCount, piecesAt } from './batch.js';
import type { EncoderDeps } from './encoder-deps.js';
import { codecClosedError } from './encoder-resources.js';
import type { HashPass } from './hash-pass.js';
import { CALL_COST, codeFor, PRODUCTS_PER_COST, STEP_COST } from './jobs.js';
import type { ReaderPosition } from './reader-window.js';
import { checkRead } from './share-range.js';

/** Copying this many bytes takes as long as hashing one. */
const COPIES_PER_COST = 6;

type Chunk = Uint8Array<ArrayBuffer>;

/**
 * Reads one share. Each chunk is a copy in a buffer of the cursor's own, so a caller that keeps
 * a chunk for long blocks no other cursor.
 */
export class Cursor implements ShareCursor {
  readonly #deps: EncoderDeps;
  readonly #hashPass: HashPass;
  readonly #share: number;
  readonly #columnsPerBatch: number;
  readonly #reader: ReaderPosition;
  readonly #scope: CancelScope;
  #offset: number;
  #reads = 0;
  #busy = false;
  #readAheadFrom: number | undefined;
  #trailer: Uint8Array[] | undefined;

  constructor(deps: EncoderDeps, hashPass: HashPass, share: number, offset: number) {
    this.#deps = deps;
    this.#hashPass = hashPass;
    this.#share = share;
    this.#offset = offset;
    this.#columnsPerBatch = batchAt(deps.geometry, 0).columns;
    this.#reader = deps.readers.join(this.#position());
    hashPass.countCursor(1);
    const unregister = deps.resources.chunks.register(1);
    this.#scope = new CancelScope(deps.scope.signal);
    onAbort(this.#scope.signal, () => {
      unregister();
      hashPass.countCursor(-1);
      deps.readers.leave(this.#reader);
    });
  }

  async *read(length: number): AsyncGenerator<Uint8Array> {
    const { resources, geometry } = this.#deps;
    this.#scope.signal.throwIfAborted();
    const end = this.#offset + length;
    checkRead(geometry, this.#offset, length);
    const read = ++this.#reads;
    while (this.#offset < end) {
      invariant(read === this.#reads && !this.#busy, 'one read of a cursor at a time');
      this.#busy = true;
      const chunk = await this.#scope.race(this.#nextChunk(end));
      this.#busy = false;
      this.#scope.signal.throwIfAborted();
      yield chunk;
      // If the read is abandoned or the cursor closes, a write may still be using the chunk.
      this.#scope.signal.throwIfAborted();
      resources.chunks.release(chunk);
    }
  }

  close(): void {
    this.#scope.cancel(codecClosedError('share cursor'));
  }

  #nextChunk(end: number): Promise<Chunk> {
    const inTrailer = this.#offset >= this.#deps.geometry.offsets.unused;
    return inTrailer ? this.#trailerChunk(end) : this.#blocksChunk(end);
  }

  /** A chunk that ends no later than the current batch. The first one includes the header. */
  async #blocksChunk(end: number): Promise<Chunk> {
    const { resources, geometry, readers, cache } = this.#deps;
    const index = Math.floor(this.#column() / this.#columnsPerBatch);
    await readers.waitForSlowReaders(this.#reader);
    this.#scope.signal.throwIfAborted();
    await this.#hashPass.follow(index);
    this.#scope.signal.throwIfAborted();

    const { columnStart, columns } = batchAt(geometry, index);
    const column = this.#column() - columnStart;
    const fill = async (work: (into: Uint8Array) => Work<void>): Promise<Chunk> => {
      const batchEnd = geometry.offsets.blocks + columnStart + columns;
      const chunk = resources.chunks.borrow(Math.min(end, batchEnd) - this.#offset);
      const inHeader = this.#offset < geometry.offsets.blocks;
      const skip = inHeader ? copyRange([packHeader(geometry)], this.#offset, chunk) : 0;
      await resources.pool.slicer.run(work(chunk.subarray(skip)));
      return this.#advance(chunk);
    };

    const row = this.#share - geometry.needed;
    const fromParity = (parity: Uint8Array): Promise<Chunk> =>
      fill((into) => copyCached(parity.subarray(row * columns + column), into));
    const fromCiphertext = (ciphertext: Uint8Array): Promise<Chunk> =>
      fill((into) => makeBlocks(geometry, this.#share, ciphertext, column, into));
    return (
      (row >= 0 ? cache.withParity(index, fromParity) : undefined) ??
      cache.withCiphertext(index, this.#lastAhead(index), fromCiphertext)
    );
  }

  /** The last batch to read ahead to. Only the first chunk of each batch starts a read-ahead. */
  #lastAhead(index: number): number {
    if (this.#readAheadFrom === index) return index;
    this.#readAheadFrom = index;
    return index + this.#deps.readers.readAhead();
  }

  async #trailerChunk(end: number): Promise<Chunk> {
    const { resources, geometry } = this.#deps;
    this.#trailer ??= (await this.#hashPass.finishNow()).trailerOf(this.#share);
    const chunk = resources.chunks.borrow(end - this.#offset);
    const copied = copyRange(this.#trailer, this.#offset - geometry.offsets.unused, chunk);
    invariant(copied === chunk.length, 'a trailer as long as the geometry says');
    return this.#advance(chunk);
  }

  #advance(chunk: Chunk): Chunk {
    this.#offset += chunk.length;
    this.#deps.readers.move(this.#reader, this.#position());
    return chunk;
  }

  /** The number of bytes of the share's blocks that have been read. */
  #column(): number {
    return Math.max(0, this.#offset - this.#deps.geometry.offsets.blocks);
  }

  /** The position in batches, with a fraction. */
  #position(): number {
    const { geometry } = this.#deps;
    const column = this.#column();
    return column < geometry.dataBytes ? column / this.#columnsPerBatch : batchCountOf(geometry);
  }
}

function* copyCached(blocks: Uint8Array, into: Uint8Array): Work<void> {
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
  const maxWidth = Math.ceil(STEP_COST / costPerByte);
  for (let filled = 0; filled < into.length;) {
    const wanted = Math.min(maxWidth, into.length - filled);
    const { pieces, width } = piecesAt(geometry, ciphertext, column + filled, wanted);
    const bytes = into.subarray(filled, filled + width);
    code.encode(pieces, [{ share: coded ? share : share % needed, bytes }]);
    filled += width;
    yield width * costPerByte + CALL_COST * Math.ceil(needed / 16);
  }
}

/** Copies from an offset in the concatenation of `pieces`. Returns the number of bytes copied. */
function copyRange(pieces: readonly Uint8Array[], offset: number, into: Uint8Array): number {
  let copied = 0;
  let skip = offset;
  for (const piece of pieces) {
    const range = piece.subarray(skip, skip + into.length - copied);
    into.set(range, copied);
    copied += range.length;
    skip = Math.max(0, skip - piece.length);
  }
  return copied;
}
