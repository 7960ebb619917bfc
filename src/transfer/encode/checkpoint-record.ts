// Journals store checkpoints, so every version that was ever written must stay readable. Version 1:
//
//   version (1 byte) · first segment (6, big-endian) · rows · check (16)
//
// A row is the hashes of a segment's `total` blocks, then that of the segment. The check is the
// start of an HMAC-SHA-256, keyed by the content's identity, of `needed,total,segmentSize,size:`
// and all that precedes the check. So a record of other content counts as damaged too.
import { createHmac } from 'node:crypto';
import { HASH_BYTES, sameBytes } from '../../format/hashes.js';
import type { Segmentation } from '../../format/segmentation.js';

const VERSION = 1;
const NUMBER_BYTES = 6;
const ROWS_AT = 1 + NUMBER_BYTES;
const CHECK_BYTES = 16;

/** The leaf hashes of consecutive segments. */
export interface LeafRun {
  readonly firstSegment: number;
  readonly rows: Uint8Array;
}

export function rowBytesOf(file: Segmentation): number {
  return (file.total + 1) * HASH_BYTES;
}

export function packCheckpoint(file: Segmentation, identity: Uint8Array, run: LeafRun): Uint8Array {
  const record = Buffer.alloc(ROWS_AT + run.rows.length + CHECK_BYTES);
  record.writeUInt8(VERSION);
  record.writeUIntBE(run.firstSegment, 1, NUMBER_BYTES);
  record.set(run.rows, ROWS_AT);
  const body = record.subarray(0, -CHECK_BYTES);
  record.set(checkOf(file, identity, body), body.length);
  return record;
}

/** Returns undefined if the record is damaged, is of other content or has an unknown version. */
export function unpackCheckpoint(
  file: Segmentation,
  identity: Uint8Array,
  record: Uint8Array,
): LeafRun | undefined {
  if (record[0] !== VERSION || record.length < ROWS_AT + CHECK_BYTES) return undefined;
  const body = record.subarray(0, -CHECK_BYTES);
  if (!sameBytes(checkOf(file, identity, body), record.subarray(body.length))) return undefined;
  const firstSegment = Buffer.from(body.subarray(1, ROWS_AT)).readUIntBE(0, NUMBER_BYTES);
  const rows = body.subarray(ROWS_AT);
  const count = rows.length / rowBytesOf(file);
  if (!Number.isInteger(count) || firstSegment + count > file.segmentCount) return undefined;
  return { firstSegment, rows };
}

function checkOf(file: Segmentation, identity: Uint8Array, body: Uint8Array): Uint8Array {
  return createHmac('sha256', identity)
    .update(`${file.needed},${file.total},${file.segmentSize},${file.size}:`)
    .update(body)
    .digest()
    .subarray(0, CHECK_BYTES);
}
