import { releaseBuffer } from '../../base/release-buffer.js';
import { verifyCapOf } from '../../format/cap.js';
import { cipherAt, type Cipher } from '../../format/cipher.js';
import { segmentBytesAt } from '../../format/geometry.js';
import { sameBytes, segmentHasher, type Hasher } from '../../format/hashes.js';
import type { Work } from '../../workers/time-slicer.js';
import type { DownloadOptions } from './download-plaintext.js';
import { SLICE_BYTES } from './hash-work.js';
import { ReadSession } from './read-session.js';
import { SegmentReader } from './segment-reader.js';

export interface PlaintextCheckOptions extends Omit<DownloadOptions, 'range'> {
  /** Reads the local copy. It gives less than the buffer holds only at the copy's end. */
  readonly read: (into: Buffer, position: number) => Promise<Uint8Array>;
}

/**
 * How many bytes at the start of a local copy are the file's, in whole segments. It encrypts the
 * copy and compares it with the tree of ciphertext hashes, which the cap covers. So it fetches 32
 * bytes for each segment, from one share, and no block.
 */
export async function verifiedPlaintextBytes(options: PlaintextCheckOptions): Promise<number> {
  const { cap, servers, read, onProgress, onCorrupt, onMissing } = options;
  const session = new ReadSession(verifyCapOf(cap), options);
  try {
    const search = { servers, onCorrupt, onMissing, wanted: 'hashes' } as const;
    const reader = await SegmentReader.open(session, search);
    const cipher = cipherAt(cap.key, 0);
    const buffer = Buffer.allocUnsafe(Math.min(SLICE_BYTES, cap.size));
    let doneBytes = 0;
    for (let segment = 0; doneBytes < cap.size; segment++) {
      const end = doneBytes + segmentBytesAt(reader.geometry, segment);
      const hasher = segmentHasher();
      for (let position = doneBytes; position < end; position += buffer.length) {
        const into = buffer.subarray(0, end - position);
        const plaintext = await read(into, position);
        if (plaintext.length < into.length) return doneBytes;
        await session.slicer.run(encryptAndHash(cipher, hasher, plaintext));
      }
      if (!sameBytes(hasher.digest(), await reader.segmentHash(segment))) break;
      doneBytes = end;
      onProgress?.({ doneBytes, totalBytes: cap.size });
    }
    return doneBytes;
  } catch (error) {
    session.throwIfStopped();
    throw error;
  } finally {
    session.close();
  }
}

function* encryptAndHash(cipher: Cipher, hasher: Hasher, plaintext: Uint8Array): Work<void> {
  yield 2 * plaintext.length;
  const ciphertext = cipher.update(plaintext);
  hasher.update(ciphertext);
  releaseBuffer(ciphertext);
}
