import { pMapIterable } from 'p-map';
import { WaybillError } from '../../errors.js';
import { verifyCapOf, type ChkCap } from '../../format/cap.js';
import { cipherAt, type Cipher } from '../../format/cipher.js';
import type { ReadableServer } from '../../storage/grid-server.js';
import type { RequestLimits } from '../../storage/idle-timeout.js';
import type { Work } from '../../workers/time-slicer.js';
import { slicesOf } from './hash-work.js';
import { ReadSession } from './read-session.js';
import { SegmentReader } from './segment-reader.js';
import { runConcurrency, runLength, runsOver, type SegmentRun } from './segment-runs.js';
import type { DamageListener } from './share-search.js';

export interface DownloadOptions extends RequestLimits, DamageListener {
  /** The servers, in the file's server order. */
  readonly servers: readonly ReadableServer[];
  readonly cap: ChkCap;
  /** The range is cut at the end of the file. Without a length, it extends to the end. */
  readonly range?: { readonly offset: number; readonly length?: number };
  /** Called with each chunk. The total is that of the range. */
  readonly onProgress?: (progress: { doneBytes: number; totalBytes: number }) => void;
}

/**
 * Yields a file's plaintext, in chunks that the consumer may keep. Nothing is yielded until its
 * blocks and its whole segment are verified against the cap. Requests begin with the iteration, and
 * all stop when it ends.
 */
export async function* downloadPlaintext(options: DownloadOptions): AsyncGenerator<Uint8Array> {
  const { cap, servers, onProgress, onCorrupt, onMissing } = options;
  const { start, end } = boundsOf(options);
  if (start >= end) return;
  const totalBytes = end - start;
  const session = new ReadSession(verifyCapOf(cap), options);
  try {
    const reader = await SegmentReader.open(session, {
      servers,
      onCorrupt,
      onMissing,
      wanted: totalBytes < cap.size ? 'part' : 'all',
    });
    const cipher = cipherAt(cap.key, start);
    let doneBytes = 0;
    for await (const piece of ciphertextBetween(reader, start, end, session.signal)) {
      for (const slice of slicesOf(piece)) {
        const chunk = await session.slicer.run(decrypt(cipher, slice));
        doneBytes += chunk.length;
        onProgress?.({ doneBytes, totalBytes });
        yield chunk;
      }
    }
  } catch (error) {
    session.throwIfStopped();
    throw error;
  } finally {
    session.close();
  }
}

function boundsOf({ cap, range }: DownloadOptions): { start: number; end: number } {
  const { offset = 0, length = cap.size } = range ?? {};
  if (![offset, length].every((count) => Number.isSafeInteger(count) && count >= 0)) {
    throw new WaybillError(
      'INVALID_ARGUMENT',
      `A range needs a whole offset and length of zero or more, not ${offset} and ${length}.`,
    );
  }
  return { start: offset, end: Math.min(offset + length, cap.size) };
}

async function* ciphertextBetween(
  reader: SegmentReader,
  start: number,
  end: number,
  signal: AbortSignal,
): AsyncGenerator<Uint8Array> {
  const { segmentSize } = reader.geometry;
  const first = Math.floor(start / segmentSize);
  const runs = runsOver(first, Math.ceil(end / segmentSize), runLength(segmentSize));
  // The first run is read alone, to learn which servers to use and how long a run takes.
  let firstRun: Promise<unknown> | undefined;
  const read = async (run: SegmentRun): Promise<Uint8Array[]> => {
    if (firstRun) return firstRun.then(() => reader.read(run, signal));
    const pieces = reader.read(run, signal);
    // Dropping the value lets the run's bytes be freed.
    firstRun = pieces.then(() => undefined);
    await firstRun;
    return pieces;
  };
  const concurrency = runConcurrency(reader.geometry);
  let position = first * segmentSize;
  for await (const pieces of pMapIterable(runs, read, { concurrency })) {
    for (const piece of pieces) {
      yield piece.subarray(Math.max(0, start - position), Math.max(0, end - position));
      position += piece.length;
    }
  }
}

function* decrypt(cipher: Cipher, ciphertext: Uint8Array): Work<Uint8Array> {
  yield ciphertext.length;
  return cipher.update(ciphertext);
}
