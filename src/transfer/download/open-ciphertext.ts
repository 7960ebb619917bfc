import { CancelScope } from '../../base/cancel-scope.js';
import { WaybillError } from '../../errors.js';
import type { VerifyCap } from '../../format/cap.js';
import type { Geometry } from '../../format/geometry.js';
import type { RequestLimits } from '../../storage/idle-timeout.js';
import type { Work } from '../../workers/time-slicer.js';
import type { ByteSource } from '../byte-source.js';
import { slicesOf } from './hash-work.js';
import { ReadSession } from './read-session.js';
import { SegmentReader } from './segment-reader.js';
import { runConcurrency, runLength } from './segment-runs.js';
import type { ShareSearch } from './share-search.js';

/**
 * The cache is sized for this many readers at different positions, each with its own read-ahead.
 */
const MAX_READ_POSITIONS = 3;

export interface CiphertextOptions extends RequestLimits, Omit<ShareSearch, 'wanted'> {
  readonly verifyCap: VerifyCap;
}

export interface Ciphertext {
  readonly geometry: Geometry;
  /** Close it to stop its requests. A read that failed can be tried again. */
  readonly source: Required<ByteSource>;
}

/**
 * Opens a file's ciphertext for random access, verified against its verify cap. It resolves once
 * one share has supplied the extension block, so a lack of shares may show only on the first read.
 */
export async function openCiphertext(options: CiphertextOptions): Promise<Ciphertext> {
  const { verifyCap, servers, avoid, onCorrupt } = options;
  const session = new ReadSession(verifyCap, options);
  try {
    const reader = await SegmentReader.open(session, { servers, avoid, onCorrupt, wanted: 'all' });
    return { geometry: reader.geometry, source: new CiphertextSource(session, reader) };
  } catch (error) {
    session.close();
    throw error;
  }
}

interface CachedRun {
  readonly pieces: Promise<Uint8Array[]>;
  readonly scope: CancelScope;
  readers: number;
  /** The lowest is evicted first. Zero once it has been read to its end. */
  recency: number;
}

class CiphertextSource implements ByteSource {
  readonly size: number;
  readonly #session: ReadSession;
  readonly #reader: SegmentReader;
  readonly #runLength: number;
  readonly #runBytes: number;
  readonly #runsAhead: number;
  readonly #cache = new Map<number, CachedRun>();
  #uses = 0;

  constructor(session: ReadSession, reader: SegmentReader) {
    const { size, segmentSize } = reader.geometry;
    this.size = size;
    this.#session = session;
    this.#reader = reader;
    this.#runLength = runLength(segmentSize);
    this.#runBytes = this.#runLength * segmentSize;
    this.#runsAhead = Math.floor(runConcurrency(reader.geometry) / 2);
  }

  async read(into: Uint8Array, position: number): Promise<number> {
    this.#session.throwIfStopped();
    if (!Number.isSafeInteger(position) || position < 0) {
      throw new WaybillError('INVALID_ARGUMENT', `There is no position ${position} in a file.`);
    }
    if (position >= this.size || into.length === 0) return 0;
    const index = Math.floor(position / this.#runBytes);
    const offset = position - index * this.#runBytes;
    const run = this.#runAt(index);
    run.readers++;
    try {
      if (index === 0 || this.#cache.has(index - 1)) this.#readAhead(index);
      this.#evict();
      const count = await this.#session.slicer.run(copyOut(await run.pieces, offset, into));
      if (offset + count === this.#runBytes) run.recency = 0;
      return count;
    } catch (error) {
      this.#session.throwIfStopped();
      throw error;
    } finally {
      run.readers--;
    }
  }

  close(): Promise<void> {
    this.#session.close();
    this.#cache.clear();
    return Promise.resolve();
  }

  #readAhead(index: number): void {
    const last = Math.min(index + this.#runsAhead, Math.ceil(this.size / this.#runBytes) - 1);
    for (let next = index + 1; next <= last; next++) this.#runAt(next);
  }

  #runAt(index: number): CachedRun {
    const run = this.#cache.get(index) ?? this.#fetch(index);
    run.recency = ++this.#uses;
    return run;
  }

  #fetch(index: number): CachedRun {
    const first = index * this.#runLength;
    const count = Math.min(this.#runLength, this.#reader.geometry.segmentCount - first);
    const scope = new CancelScope(this.#session.signal);
    const pieces = this.#reader.read({ first, count }, scope.signal);
    const run = { pieces, scope, readers: 0, recency: 0 };
    this.#cache.set(index, run);
    void pieces
      .catch(() => this.#cache.get(index) === run && this.#cache.delete(index))
      .finally(() => scope.cancel());
    return run;
  }

  #evict(): void {
    const excess = this.#cache.size - MAX_READ_POSITIONS * (1 + this.#runsAhead);
    if (excess <= 0) return;
    const idle = [...this.#cache].filter(([, run]) => run.readers === 0);
    idle.sort(([, left], [, right]) => left.recency - right.recency);
    for (const [index, run] of idle.slice(0, excess)) {
      run.scope.cancel();
      this.#cache.delete(index);
    }
  }
}

function* copyOut(pieces: readonly Uint8Array[], offset: number, into: Uint8Array): Work<number> {
  let toSkip = offset;
  let copied = 0;
  for (const piece of pieces) {
    for (const slice of slicesOf(piece.subarray(toSkip, toSkip + into.length - copied))) {
      into.set(slice, copied);
      copied += slice.length;
      yield slice.length;
    }
    toSkip = Math.max(0, toSkip - piece.length);
  }
  return copied;
}
