import { WaybillError } from '../../errors.js';
import type { Geometry } from '../../format/geometry.js';
import { sameBytes } from '../../format/hashes.js';
import type { WorkerPool } from '../../workers/worker-pool.js';
import type { ByteSource } from '../byte-source.js';
import type { SegmentBatch } from './batch.js';
import { openFingerprints, TAG_BYTES } from './fingerprints.js';
import type { encodeJobs } from './jobs.js';
import { sourceChanged } from './read-exactly.js';

/** All that differs between encoding an upload and encoding a repair. */
export interface Content {
  readonly source: ByteSource;
  /** Identifies the content, so that checkpoints of any other are ignored. */
  readonly identity: Uint8Array;
  readonly readConcurrency: number;
  /** How long `finish` waits for idle cursors before it reads the rest without them. */
  readonly cursorIdleTimeoutMs: number;
  /** Throws if the source cannot be the right one. */
  checkSource(): void;
  /** Turns the bytes that were read from the source into verified ciphertext, in place. */
  verifyAndEncrypt(batch: SegmentBatch, bytes: Uint8Array, inThread: boolean): Promise<void>;
  /** Throws if shares that end in this extension block must not be completed. */
  checkExtension(hash: Uint8Array): void;
}

export interface PlaintextContent {
  readonly source: ByteSource;
  readonly geometry: Geometry;
  readonly key: Uint8Array;
  /** The fingerprints that `deriveKey` returned. */
  readonly fingerprints: Uint8Array;
}

export interface CiphertextContent {
  /** The ciphertext. This source must verify its bytes itself. */
  readonly source: ByteSource;
  readonly geometry: Geometry;
  /** The extension block's hash, from the cap. */
  readonly expectedHash: Uint8Array;
}

export function plaintextContent(
  pool: WorkerPool<typeof encodeJobs>,
  { source, geometry, key, fingerprints: stored }: PlaintextContent,
): Content {
  return {
    source,
    identity: key,
    readConcurrency: 2,
    cursorIdleTimeoutMs: 250,
    checkSource() {
      openFingerprints(stored, geometry);
      if (source.size !== geometry.size) {
        throw sourceChanged(`it had ${geometry.size} bytes, and has ${source.size}`);
      }
    },
    async verifyAndEncrypt(batch, bytes, inThread) {
      const all = openFingerprints(stored, geometry);
      const at = batch.firstSegment * TAG_BYTES;
      // Tags and key are copied, because sending a view to a worker clones its whole buffer.
      const tags = new Uint8Array(all.tags.subarray(at, at + batch.segmentCount * TAG_BYTES));
      const fingerprints = { key: all.key, tags };
      const job = { file: geometry, batch, bytes, key: new Uint8Array(key), fingerprints };
      const changed = await pool.run('verifyAndEncrypt', job, { inThread });
      if (changed !== undefined) {
        throw sourceChanged(`the segment at byte ${changed * geometry.segmentSize} is different`);
      }
    },
    checkExtension: () => undefined,
  };
}

export function ciphertextContent({ source, geometry, expectedHash }: CiphertextContent): Content {
  const mismatch = (): WaybillError =>
    new WaybillError(
      'CORRUPT_SHARE',
      "The shares made again from this file's content do not match its cap, so none was " +
        'completed. Restore the file, and upload it afresh.',
    );
  return {
    source,
    identity: expectedHash,
    readConcurrency: 1,
    cursorIdleTimeoutMs: 5000,
    checkSource() {
      if (source.size !== geometry.size) throw mismatch();
    },
    verifyAndEncrypt: () => Promise.resolve(),
    checkExtension(hash) {
      if (!sameBytes(hash, expectedHash)) throw mismatch();
    },
  };
}
