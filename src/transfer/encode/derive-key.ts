import { CancelScope, onAbort } from '../../base/cancel-scope.js';
import { ignoreError } from '../../base/ignore-error.js';
import { WaybillError } from '../../errors.js';
import { geometryOf, type Geometry } from '../../format/geometry.js';
import { keyHasher, type Hasher } from '../../format/hashes.js';
import type { Encoding } from '../../format/segmentation.js';
import type { Work } from '../../workers/time-slicer.js';
import type { ByteSource } from '../byte-source.js';
import type { EncoderResources } from './encoder-resources.js';
import { blankFingerprints, openFingerprints, SegmentTagger, TAG_BYTES } from './fingerprints.js';
import { CALL_COST } from './jobs.js';
import { readExactly } from './read-exactly.js';

/** Chunks are read ahead so that the hash, which runs on one thread, never waits for a read. */
const CHUNK_CONCURRENCY = 4;

type Chunk = Uint8Array<ArrayBuffer>;

export interface KeyRequest {
  readonly source: ByteSource;
  /** Its `segmentSize` is an upper limit: a small file gets a smaller one. */
  readonly encoding: Omit<Encoding, 'size'>;
  readonly convergence: Uint8Array;
  readonly signal?: AbortSignal | undefined;
  /** Called with the number of bytes hashed so far. */
  readonly onProgress?: ((bytes: number) => void) | undefined;
}

/** The key and the fingerprints are both secrets. */
export interface DerivedKey {
  readonly key: Uint8Array;
  /** Proves later that a segment still has the bytes from which the key came. */
  readonly fingerprints: Uint8Array;
}

/** Reads the whole source once, for its convergent key and its fingerprints. */
export async function deriveKey(
  resources: EncoderResources,
  request: KeyRequest,
): Promise<DerivedKey> {
  const { source, encoding, signal } = request;
  const geometry = geometryOf({ size: source.size, ...encoding });
  const scope = new CancelScope(resources.scope.signal);
  const abort = (): void => {
    const cause: unknown = signal?.reason;
    scope.cancel(new WaybillError('ABORTED', 'Reading the source was interrupted.', { cause }));
  };
  const unsubscribe = signal && onAbort(signal, abort);
  const unregister = resources.chunks.register(CHUNK_CONCURRENCY);
  try {
    scope.signal.throwIfAborted();
    resources.warmUp(geometry);
    return await scan(resources, request, geometry, scope);
  } finally {
    unsubscribe?.();
    scope.detach();
    unregister();
  }
}

async function scan(
  { chunks, pool }: EncoderResources,
  { source, convergence, onProgress }: KeyRequest,
  geometry: Geometry,
  scope: CancelScope,
): Promise<DerivedKey> {
  const reads: Promise<Chunk>[] = [];
  let askedBytes = 0;
  const nextChunk = (): Promise<Chunk> | undefined => {
    while (reads.length < CHUNK_CONCURRENCY && askedBytes < geometry.size) {
      const chunk = chunks.borrow(geometry.size - askedBytes);
      const read = readExactly(source, chunk, askedBytes).then(() => chunk);
      // A failure is thrown when this read is awaited, unless the scan has ended before then.
      read.catch(ignoreError);
      reads.push(read);
      askedBytes += chunk.length;
    }
    return reads.shift();
  };
  const scanner = new KeyScanner(convergence, geometry);
  let doneBytes = 0;
  for (let reading = nextChunk(); reading; reading = nextChunk()) {
    const chunk = await scope.race(reading);
    await scope.race(pool.slicer.run(scanner.update(chunk)));
    chunks.release(chunk);
    doneBytes += chunk.length;
    onProgress?.(doneBytes);
  }
  return scanner.result();
}

/** Feeds the same bytes to the key's hash and to the fingerprints. */
class KeyScanner {
  readonly #geometry: Geometry;
  readonly #hasher: Hasher;
  readonly #stored: Uint8Array;
  readonly #fingerprints: ReturnType<typeof openFingerprints>;
  #tagger: SegmentTagger | undefined;
  #position = 0;

  constructor(convergence: Uint8Array, geometry: Geometry) {
    this.#geometry = geometry;
    this.#hasher = keyHasher(convergence, geometry);
    this.#stored = blankFingerprints(geometry);
    this.#fingerprints = openFingerprints(this.#stored, geometry);
  }

  *update(chunk: Uint8Array): Work<void> {
    const { size, segmentSize } = this.#geometry;
    for (let rest = chunk; rest.length > 0;) {
      const segment = Math.floor(this.#position / segmentSize);
      const segmentEnd = Math.min((segment + 1) * segmentSize, size);
      const part = rest.subarray(0, segmentEnd - this.#position);
      this.#hasher.update(part);
      this.#tagger ??= new SegmentTagger(this.#fingerprints.key, segment);
      this.#tagger.update(part);
      this.#position += part.length;
      if (this.#position === segmentEnd) {
        this.#fingerprints.tags.set(this.#tagger.tag(), segment * TAG_BYTES);
        this.#tagger = undefined;
      }
      rest = rest.subarray(part.length);
      yield part.length + 2 * CALL_COST;
    }
  }

  result(): DerivedKey {
    return { key: this.#hasher.digest(), fingerprints: this.#stored };
  }
}
