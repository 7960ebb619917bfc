import { mergeObjects } from '../base/merge-objects.js';
import { WaybillError } from '../errors.js';
import { packExtension } from './extension-block.js';
import { HASH_BYTES } from './hashes.js';
import { proofNodes, treeBytes } from './merkle-tree.js';
import type { Encoding, Segmentation } from './segmentation.js';

export const MAX_SHARES = 256;
/** A segment is decoded whole, so this bounds the memory that a file can demand of its reader. */
export const MAX_SEGMENT_BYTES = 128 * 2 ** 20;
/** The size of an entry in a share proof: a 16-bit node number and a hash. */
export const PROOF_ENTRY_BYTES = 2 + HASH_BYTES;

export type ShareVersion = 1 | 2;

/** The width of a header's sizes and offsets, and of the extension block's length. */
export const WORD_BYTES = { 1: 4, 2: 8 } as const;
export const HEADER_BYTES = { 1: 36, 2: 68 } as const;

/** Where each part of a share starts. */
export interface ShareOffsets {
  readonly blocks: number;
  /** A run of zeros as long as one hash tree. The trailer starts here. */
  readonly unused: number;
  readonly ciphertextTree: number;
  readonly blockTree: number;
  readonly shareProof: number;
  /** The offset of the length field that precedes the extension block. */
  readonly extension: number;
}

/** The layout of a file's shares, which is the same for all of them. It is plain data. */
export interface Geometry extends Segmentation {
  readonly version: ShareVersion;
  /** The total size of one share's blocks. */
  readonly dataBytes: number;
  readonly offsets: ShareOffsets;
  readonly shareBytes: number;
}

/**
 * The geometry that Tahoe-LAFS gives a file, where `segmentSize` is the maximum. Shares have
 * version 1 while their offsets fit it, unless `version` says otherwise.
 */
export function geometryOf(encoding: Encoding, version?: ShareVersion): Geometry {
  const { size, needed, total } = encoding;
  if (![size, needed, total, encoding.segmentSize].every((n) => Number.isSafeInteger(n) && n > 0)) {
    throw invalid('the size, share counts and segment size must be whole numbers above zero');
  }
  if (needed > total || total > MAX_SHARES) {
    throw invalid(`${needed}-of-${total} breaks the rule needed ≤ total ≤ ${MAX_SHARES}`);
  }
  const segmentSize = Math.ceil(Math.min(encoding.segmentSize, size) / needed) * needed;
  if (!segmentFits(segmentSize, needed)) {
    throw invalid(`a segment may have ${MAX_SEGMENT_BYTES} bytes at most`);
  }
  return exactGeometryOf({ size, needed, total, segmentSize }, version);
}

/**
 * Whether a segment is within `MAX_SEGMENT_BYTES`, allowing for rounding up to a multiple of
 * `needed`.
 */
export function segmentFits(segmentSize: number, needed: number): boolean {
  return segmentSize < MAX_SEGMENT_BYTES + needed;
}

/** The geometry of a stored file, whose segment size is exact and already validated. */
export function exactGeometryOf(encoding: Encoding, version?: ShareVersion): Geometry {
  const segmentation = segmentationOf(encoding);
  const dataBytes = Math.ceil(encoding.size / encoding.needed);
  version ??= offsetsOf(segmentation, dataBytes, 1).extension < 2 ** 32 ? 1 : 2;
  const offsets = offsetsOf(segmentation, dataBytes, version);
  const blank = new Uint8Array(HASH_BYTES);
  const hashes = { ciphertextHash: blank, ciphertextRoot: blank, shareRoot: blank };
  const extensionBytes = WORD_BYTES[version] + packExtension(segmentation, hashes).length;
  const shareBytes = offsets.extension + extensionBytes;
  return mergeObjects(segmentation, { version, dataBytes, offsets, shareBytes });
}

/** The length of one segment, without padding. */
export function segmentBytesAt(geometry: Segmentation, segment: number): number {
  return segment === geometry.segmentCount - 1 ? geometry.tailBytes : geometry.segmentSize;
}

/** The length of each block of one segment. */
export function blockBytesAt(geometry: Segmentation, segment: number): number {
  return segment === geometry.segmentCount - 1 ? geometry.tailBlockBytes : geometry.blockBytes;
}

/** Where a segment's block starts in a share. For `segmentCount`, where the blocks end. */
export function blockOffsetAt(geometry: Geometry, segment: number): number {
  return geometry.offsets.blocks + Math.min(segment * geometry.blockBytes, geometry.dataBytes);
}

function segmentationOf({ size, needed, total, segmentSize }: Encoding): Segmentation {
  const segmentCount = Math.ceil(size / segmentSize);
  const tailBytes = size - (segmentCount - 1) * segmentSize;
  const blockBytes = segmentSize / needed;
  const tailBlockBytes = Math.ceil(tailBytes / needed);
  return { size, needed, total, segmentSize, segmentCount, blockBytes, tailBytes, tailBlockBytes };
}

function offsetsOf(file: Segmentation, dataBytes: number, version: ShareVersion): ShareOffsets {
  const tree = treeBytes(file.segmentCount);
  const blocks = HEADER_BYTES[version];
  const unused = blocks + dataBytes;
  const shareProof = unused + 3 * tree;
  return {
    blocks,
    unused,
    ciphertextTree: unused + tree,
    blockTree: unused + 2 * tree,
    shareProof,
    extension: shareProof + proofNodes(file.total, 0).length * PROOF_ENTRY_BYTES,
  };
}

function invalid(reason: string): WaybillError {
  return new WaybillError('INVALID_ARGUMENT', `The file cannot be encoded: ${reason}.`);
}
