import { createHash } from 'node:crypto';
import { toBase32 } from '../../src/format/base32.js';
import { verifyCapOf } from '../../src/format/cap.js';
import { cipherAt } from '../../src/format/cipher.js';
import { createErasureCode } from '../../src/format/erasure/erasure-code.js';
import { packExtension } from '../../src/format/extension-block.js';
import { geometryOf } from '../../src/format/geometry.js';
import * as hashes from '../../src/format/hashes.js';
import { merkleTree, rootOf } from '../../src/format/merkle-tree.js';
import { packHeader } from '../../src/format/share-header.js';
import { packTrailer } from '../../src/format/share-trailer.js';

export function seededBytes(size, seed = 'seed') {
  const key = createHash('md5').update(seed).digest();
  return Buffer.from(cipherAt(key, 0).update(new Uint8Array(size)));
}

/**
 * Encodes a whole file in memory, in the plainest way. `tamper(blocks, segment)` may change the
 * blocks before they are hashed, as a malicious uploader would.
 */
export function makeFile({
  size,
  needed = 3,
  total = 10,
  segmentSize = 2 ** 20,
  version = undefined,
  plaintext = seededBytes(size),
  convergence = 'secret',
  tamper = undefined,
}) {
  const geometry = geometryOf({ size, needed, total, segmentSize }, version);
  const keyHasher = hashes.keyHasher(Buffer.from(convergence), geometry);
  keyHasher.update(plaintext);
  const key = keyHasher.digest();
  const ciphertext = Buffer.from(cipherAt(key, 0).update(plaintext));

  const code = createErasureCode(needed, total);
  const segments = Array.from({ length: geometry.segmentCount }, (_, index) =>
    ciphertext.subarray(index * geometry.segmentSize, (index + 1) * geometry.segmentSize),
  );
  const rows = segments.map((segment, index) => {
    const length = Math.ceil(segment.length / needed);
    const padded = Buffer.concat([segment], length * needed);
    const pieces = upTo(needed).map((at) => padded.subarray(at * length, (at + 1) * length));
    const blocks = upTo(total).map((share) => ({ share, bytes: new Uint8Array(length) }));
    code.encode(pieces, blocks);
    tamper?.(blocks, index);
    return blocks;
  });
  const columns = upTo(total).map((share) => rows.map((row) => row[share].bytes));

  const treeOf = (items, hash) => merkleTree(Buffer.concat(items.map(hash)));
  const blockTrees = columns.map((blocks) => treeOf(blocks, hashes.blockHash));
  const shareTree = treeOf(blockTrees, rootOf);
  const ciphertextTree = treeOf(segments, hashes.segmentHash);
  const whole = hashes.ciphertextHasher();
  whole.update(ciphertext);
  const extension = packExtension(geometry, {
    ciphertextHash: whole.digest(),
    ciphertextRoot: rootOf(ciphertextTree),
    shareRoot: rootOf(shareTree),
  });
  const shares = columns.map((blocks, share) => {
    const trailer = { share, ciphertextTree, blockTree: blockTrees[share], shareTree, extension };
    return Buffer.concat([packHeader(geometry), ...blocks, ...packTrailer(geometry, trailer)]);
  });

  const extensionHash = hashes.extensionHash(extension);
  const cap = { kind: 'CHK' as const, key, extensionHash, needed, total, size };
  const verifyCap = verifyCapOf(cap);
  const storageIndex = toBase32(verifyCap.storageIndex);
  return { geometry, plaintext, ciphertext, extension, shares, cap, verifyCap, storageIndex };
}

export function upTo(count) {
  return Array.from({ length: count }, (_, index) => index);
}
