import { createHash, hash } from 'node:crypto';
import { netstring } from './netstring.js';

export const HASH_BYTES = 32;
export const KEY_BYTES = 16;
export const STORAGE_INDEX_BYTES = 16;

/** A hash of content that arrives in pieces. */
export interface Hasher {
  update(bytes: Uint8Array): void;
  digest(): Uint8Array;
}

const BLOCK_TAG = netstring('allmydata_encoded_subshare_v1');
const SEGMENT_TAG = netstring('allmydata_crypttext_segment_v1');
const CIPHERTEXT_TAG = netstring('allmydata_crypttext_v1');
const EXTENSION_TAG = netstring('allmydata_uri_extension_v1');
const STORAGE_INDEX_TAG = netstring('allmydata_immutable_key_to_storage_index_v1');
const KEY_TAG_START = Buffer.from('allmydata_immutable_content_to_key_with_added_secret_v1+');

const innerDigest = Buffer.alloc(HASH_BYTES);

/**
 * Applies the second SHA-256 of a double hash, and truncates the result to `digestBytes`. The inner
 * digest is a `binary` string, which Node produces much faster than a buffer.
 */
export function finishHash(inner: string, digestBytes = HASH_BYTES): Uint8Array {
  innerDigest.write(inner, 'binary');
  const outer = hash('sha256', innerDigest, 'binary');
  const digest = new Uint8Array(digestBytes);
  for (let at = 0; at < digestBytes; at++) digest[at] = outer.charCodeAt(at);
  return digest;
}

function hasherAfter(framedTag: Uint8Array, digestBytes = HASH_BYTES): Hasher {
  const inner = createHash('sha256').update(framedTag);
  return {
    update: (bytes) => void inner.update(bytes),
    digest: () => finishHash(inner.digest('binary'), digestBytes),
  };
}

function digestOf(hasher: Hasher, content: Uint8Array): Uint8Array {
  hasher.update(content);
  return hasher.digest();
}

/** SHA-256, twice, of the tag as a netstring and then the content. */
export function taggedHash(tag: string | Uint8Array, content: Uint8Array): Uint8Array {
  return digestOf(hasherAfter(netstring(tag)), content);
}

/** Hashes one block of a share, for a leaf of its block tree. */
export function blockHasher(): Hasher {
  return hasherAfter(BLOCK_TAG);
}

export function blockHash(block: Uint8Array): Uint8Array {
  return digestOf(blockHasher(), block);
}

/** Hashes one unpadded segment of ciphertext, for a leaf of the ciphertext tree. */
export function segmentHasher(): Hasher {
  return hasherAfter(SEGMENT_TAG);
}

export function segmentHash(ciphertext: Uint8Array): Uint8Array {
  return digestOf(segmentHasher(), ciphertext);
}

/** Hashes the whole of a file's ciphertext. */
export function ciphertextHasher(): Hasher {
  return hasherAfter(CIPHERTEXT_TAG);
}

/** The hash that a cap carries. */
export function extensionHash(extension: Uint8Array): Uint8Array {
  return digestOf(hasherAfter(EXTENSION_TAG), extension);
}

/**
 * Hashes plaintext to its convergent key. The segment size must be the rounded one of a `Geometry`.
 */
export function keyHasher(
  convergence: Uint8Array,
  geometry: { readonly needed: number; readonly total: number; readonly segmentSize: number },
): Hasher {
  const parameters = netstring(`${geometry.needed},${geometry.total},${geometry.segmentSize}`);
  const tag = Buffer.concat([KEY_TAG_START, netstring(convergence), parameters]);
  return hasherAfter(netstring(tag), KEY_BYTES);
}

/** The name under which servers keep the shares of the file with this key. */
export function storageIndexOf(key: Uint8Array): Uint8Array {
  return digestOf(hasherAfter(STORAGE_INDEX_TAG, STORAGE_INDEX_BYTES), key);
}

export function sameBytes(left: Uint8Array, right: Uint8Array): boolean {
  return Buffer.compare(left, right) === 0;
}
