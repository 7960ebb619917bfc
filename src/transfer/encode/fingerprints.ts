// Journals store fingerprints, so every version ever written must stay readable. Version 1:
//
//   version (1 byte) · file size (6) · segment size (6) · key (16) · a tag per segment (16 each)
//
// Numbers are big-endian. A tag is AES-128-GMAC of the plaintext, with the segment's number as the
// nonce. The key is random and never leaves the journal, so no edit can be made to match a tag.
import { type CipherGCM, createCipheriv, randomFillSync } from 'node:crypto';
import { WaybillError } from '../../errors.js';
import type { Segmentation } from '../../format/segmentation.js';
import { sourceChanged } from './read-exactly.js';

export const TAG_BYTES = 16;

const VERSION = 1;
const NUMBER_BYTES = 6;
const NONCE_BYTES = 12;
const SIZE_AT = 1;
const SEGMENT_SIZE_AT = SIZE_AT + NUMBER_BYTES;
const KEY_AT = SEGMENT_SIZE_AT + NUMBER_BYTES;
const TAGS_AT = KEY_AT + 16;

export interface Fingerprints {
  readonly key: Uint8Array;
  readonly tags: Uint8Array;
}

/** Computes the tag of one segment, which may arrive in pieces. */
export class SegmentTagger {
  readonly #gmac: CipherGCM;

  constructor(key: Uint8Array, segment: number) {
    const nonce = Buffer.alloc(NONCE_BYTES);
    nonce.writeUIntBE(segment, NONCE_BYTES - NUMBER_BYTES, NUMBER_BYTES);
    this.#gmac = createCipheriv('aes-128-gcm', key, nonce);
  }

  update(plaintext: Uint8Array): void {
    this.#gmac.setAAD(plaintext);
  }

  tag(): Uint8Array {
    this.#gmac.final();
    return this.#gmac.getAuthTag();
  }
}

/** New fingerprints in their stored form, with a random key and all tags zero. */
export function blankFingerprints(file: Segmentation): Uint8Array {
  const stored = new Uint8Array(TAGS_AT + file.segmentCount * TAG_BYTES);
  const header = Buffer.from(stored.buffer, 0, TAGS_AT);
  header.writeUInt8(VERSION);
  header.writeUIntBE(file.size, SIZE_AT, NUMBER_BYTES);
  header.writeUIntBE(file.segmentSize, SEGMENT_SIZE_AT, NUMBER_BYTES);
  randomFillSync(header.subarray(KEY_AT));
  return stored;
}

/** Checks that stored fingerprints describe this file, and returns their key and tags. */
export function openFingerprints(stored: Uint8Array, file: Segmentation): Fingerprints {
  if ((stored[0] ?? 0) > VERSION) {
    throw new WaybillError(
      'JOURNAL_TOO_NEW',
      "This upload's fingerprints were written by a newer Waybill. Upgrade to resume it.",
    );
  }
  if (stored[0] !== VERSION || stored.length < TAGS_AT) throw damaged();
  const header = Buffer.from(stored.subarray(0, TAGS_AT));
  const size = header.readUIntBE(SIZE_AT, NUMBER_BYTES);
  const segmentSize = header.readUIntBE(SEGMENT_SIZE_AT, NUMBER_BYTES);
  if (stored.length !== TAGS_AT + Math.ceil(size / segmentSize) * TAG_BYTES) throw damaged();
  if (size !== file.size) throw sourceChanged(`it had ${size} bytes, and has ${file.size}`);
  if (segmentSize !== file.segmentSize) throw damaged();
  return { key: new Uint8Array(stored.subarray(KEY_AT, TAGS_AT)), tags: stored.subarray(TAGS_AT) };
}

function damaged(): WaybillError {
  return new WaybillError(
    'JOURNAL_CORRUPT',
    "This upload's fingerprints are damaged. Cancel it, and put the file again.",
  );
}
