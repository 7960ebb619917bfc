// A tree is one byte array of hashes: the root first, then level by level. Node n has the
// children 2n + 1 and 2n + 2.
import { hash } from 'node:crypto';
import { finishHash, HASH_BYTES, taggedHash } from './hashes.js';
import { netstring } from './netstring.js';

/** This many nodes take about a millisecond to hash. */
const NODES_PER_STEP = 256;

const PARENT_TAG = netstring('Merkle tree internal node');
const FRAMED_HASH = netstring(new Uint8Array(HASH_BYTES));
const LEFT_OFFSET = PARENT_TAG.length + FRAMED_HASH.length - HASH_BYTES - 1;
const RIGHT_OFFSET = LEFT_OFFSET + FRAMED_HASH.length;
const parentInput = Buffer.concat([PARENT_TAG, FRAMED_HASH, FRAMED_HASH]);
/** Caches the first 256 padding leaves, which the share tree of every file needs. */
const paddings = new Array<Uint8Array | undefined>(256).fill(undefined);

/** The number of leaves after padding to a power of two. */
export function treeWidth(leafCount: number): number {
  let width = 1;
  while (width < leafCount) width *= 2;
  return width;
}

export function treeBytes(leafCount: number): number {
  return (2 * treeWidth(leafCount) - 1) * HASH_BYTES;
}

/** A view of one hash in a tree, or in any run of hashes. */
export function hashAt(hashes: Uint8Array, index: number): Uint8Array {
  return hashes.subarray(index * HASH_BYTES, (index + 1) * HASH_BYTES);
}

export function rootOf(tree: Uint8Array): Uint8Array {
  return hashAt(tree, 0);
}

export function parentHash(left: Uint8Array, right: Uint8Array): Uint8Array {
  parentInput.set(left, LEFT_OFFSET);
  parentInput.set(right, RIGHT_OFFSET);
  return finishHash(hash('sha256', parentInput, 'binary'));
}

/** The tree over a run of leaf hashes. */
export function merkleTree(leaves: Uint8Array): Uint8Array {
  const steps = merkleTreeInSteps(leaves);
  let step = steps.next();
  while (!step.done) step = steps.next();
  return step.value;
}

/** Like `merkleTree`, but yields regularly so that the caller can let other work run. */
export function* merkleTreeInSteps(leaves: Uint8Array): Generator<void, Uint8Array> {
  const leafCount = leaves.length / HASH_BYTES;
  const firstLeaf = treeWidth(leafCount) - 1;
  const tree = new Uint8Array(treeBytes(leafCount));
  tree.set(leaves, firstLeaf * HASH_BYTES);
  for (let leaf = leafCount; leaf <= firstLeaf; leaf++) {
    tree.set(paddingLeaf(leaf), (firstLeaf + leaf) * HASH_BYTES);
    if (leaf % NODES_PER_STEP === 0) yield;
  }
  for (let node = firstLeaf - 1; node >= 0; node--) {
    tree.set(parentHash(hashAt(tree, 2 * node + 1), hashAt(tree, 2 * node + 2)), node * HASH_BYTES);
    if (node > 0 && node % NODES_PER_STEP === 0) yield;
  }
  return tree;
}

function paddingLeaf(leaf: number): Uint8Array {
  const padding = paddings[leaf] ?? taggedHash('Merkle tree empty leaf', Buffer.from(String(leaf)));
  if (leaf < paddings.length) paddings[leaf] = padding;
  return padding;
}

/**
 * The nodes of a leaf's Merkle proof: the leaf itself, then each sibling on the way to the root.
 */
export function proofNodes(leafCount: number, leaf: number): number[] {
  let node = treeWidth(leafCount) - 1 + leaf;
  const nodes = [node];
  for (; node > 0; node = Math.floor((node - 1) / 2)) {
    nodes.push(node % 2 === 1 ? node + 1 : node - 1);
  }
  return nodes;
}
