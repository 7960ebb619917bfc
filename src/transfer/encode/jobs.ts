import { releaseBuffer } from '../../base/release-buffer.js';
import { cipherAt } from '../../format/cipher.js';
import { copyBytes } from '../../format/erasure/copy-bytes.js';
import { createErasureCode, type ErasureCode } from '../../format/erasure/erasure-code.js';
import { blockBytesAt } from '../../format/geometry.js';
import {
  blockHasher,
  HASH_BYTES,
  sameBytes,
  segmentHasher,
  type Hasher,
} from '../../format/hashes.js';
import { merkleTreeInSteps } from '../../format/merkle-tree.js';
import type { Segmentation } from '../../format/segmentation.js';
import type { Work } from '../../workers/time-slicer.js';
import { parityShareCount, piecesAt, type SegmentBatch } from './batch.js';
import { SegmentTagger, TAG_BYTES, type Fingerprints } from './fingerprints.js';

/** The cost of setting up a hash or a cipher, in the unit of `Work`. */
export const CALL_COST = 4096;
/** How many multiplications in the erasure kernel cost as much as hashing a byte. */
export const PRODUCTS_PER_COST = 6;
/** The cost at which a step of `Work` should end. */
export const STEP_COST = 2 ** 20;

/** Small enough that a cipher's output is still in the processor's cache when it is copied. */
const SLICE_BYTES = 96 * 1024;

interface EncryptInput {
  readonly file: Segmentation;
  readonly batch: SegmentBatch;
  /** The batch's plaintext, without padding. It is encrypted in place. */
  readonly bytes: Uint8Array;
  readonly key: Uint8Array;
  /** The fingerprints, with only this batch's tags. */
  readonly fingerprints: Fingerprints;
}

interface HashInput {
  readonly file: Segmentation;
  readonly batch: SegmentBatch;
  /** The batch's ciphertext, with its padding. */
  readonly ciphertext: Uint8Array;
  /** If set, it receives the parity blocks, one share after another. */
  readonly parity: Uint8Array | undefined;
}

export const encodeJobs = { verifyAndEncrypt, hashLeaves, buildTree };

let lastCode: { needed: number; total: number; code: ErasureCode } | undefined;
let scratch: Uint8Array | undefined;

/** The erasure code for a file. The last one is cached, since consecutive jobs mostly share it. */
export function codeFor({ needed, total }: Segmentation): ErasureCode {
  if (lastCode?.needed !== needed || lastCode.total !== total) {
    lastCode = { needed, total, code: createErasureCode(needed, total) };
  }
  return lastCode.code;
}

export function* hashInSteps(hasher: Hasher, bytes: Uint8Array): Work<void> {
  for (let at = 0; at < bytes.length; at += STEP_COST / 2) {
    const slice = bytes.subarray(at, at + STEP_COST / 2);
    hasher.update(slice);
    yield slice.length + CALL_COST;
  }
}

/** Verifies and encrypts a batch. Returns the first segment that has changed, if there is one. */
function* verifyAndEncrypt({
  file,
  batch,
  bytes,
  key,
  fingerprints,
}: EncryptInput): Work<number | undefined> {
  const cipher = cipherAt(key, batch.position);
  for (let index = 0; index < batch.segmentCount; index++) {
    const segment = bytes.subarray(index * file.segmentSize, (index + 1) * file.segmentSize);
    const tagger = new SegmentTagger(fingerprints.key, batch.firstSegment + index);
    for (let at = 0; at < segment.length; at += SLICE_BYTES) {
      const slice = segment.subarray(at, at + SLICE_BYTES);
      tagger.update(slice);
      const encrypted = cipher.update(slice);
      copyBytes(encrypted, slice);
      releaseBuffer(encrypted);
      yield slice.length + 3 * CALL_COST;
    }
    const expected = fingerprints.tags.subarray(index * TAG_BYTES, (index + 1) * TAG_BYTES);
    if (!sameBytes(tagger.tag(), expected)) return batch.firstSegment + index;
  }
  return undefined;
}

/** Returns a row for each segment: the hashes of its `total` blocks, and then its own. */
function* hashLeaves(job: HashInput): Work<Uint8Array> {
  const { file, batch, ciphertext } = job;
  const rows = new Uint8Array(batch.segmentCount * (file.total + 1) * HASH_BYTES);
  for (let index = 0; index < batch.segmentCount; index++) {
    const hashes = yield* hashBlocks(job, index);
    const start = index * file.segmentSize;
    const end = Math.min(start + file.segmentSize, batch.length);
    const hasher = segmentHasher();
    yield* hashInSteps(hasher, ciphertext.subarray(start, end));
    hashes.push(hasher.digest());
    hashes.forEach((hash, at) => rows.set(hash, (index * hashes.length + at) * HASH_BYTES));
  }
  return rows;
}

/** Codes a segment in narrow strips, so that its blocks need never be in memory all at once. */
function* hashBlocks(
  { file, batch, ciphertext, parity }: HashInput,
  index: number,
): Work<Uint8Array[]> {
  const code = codeFor(file);
  const parityShares = parityShareCount(file);
  const hashers = Array.from({ length: file.needed + parityShares }, blockHasher);
  const costPerColumn = hashers.length + (parityShares * file.needed) / PRODUCTS_PER_COST;
  const maxWidth = Math.ceil(STEP_COST / 2 / costPerColumn / 64) * 64;
  scratch ??= new Uint8Array(STEP_COST);
  const strips = scratch;

  const start = index * file.blockBytes;
  const end = start + blockBytesAt(file, batch.firstSegment + index);
  for (let column = start; column < end;) {
    const { pieces, width } = piecesAt(file, ciphertext, column, maxWidth);
    const blocks = Array.from({ length: parityShares }, (_, row) => {
      const at = parity ? row * batch.columns + column : row * width;
      return { share: file.needed + row, bytes: (parity ?? strips).subarray(at, at + width) };
    });
    code.encode(pieces, blocks);
    pieces.forEach((piece, share) => hashers[share]?.update(piece));
    for (const { share, bytes } of blocks) hashers[share]?.update(bytes);
    column += width;
    yield width * costPerColumn;
  }
  const hashes = hashers.map((hasher) => hasher.digest());
  yield hashers.length * 2 * CALL_COST;
  const [only] = hashes;
  return only && file.needed === 1 ? new Array<Uint8Array>(file.total).fill(only) : hashes;
}

function* buildTree(leaves: Uint8Array): Work<Uint8Array> {
  const steps = merkleTreeInSteps(leaves);
  let step = steps.next();
  for (; !step.done; step = steps.next()) yield STEP_COST;
  yield Math.min(STEP_COST, (step.value.length / HASH_BYTES) * CALL_COST);
  return step.value;
}
