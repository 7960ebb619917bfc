import { HASH_BYTES, type Hasher, sameBytes } from '../../format/hashes.js';
import { hashAt, merkleTreeInSteps, parentHash, rootOf } from '../../format/merkle-tree.js';
import type { Work } from '../../workers/time-slicer.js';

export const SLICE_BYTES = 512 * 1024;
/** The fixed cost of one hash, in the time slicer's unit. */
const COST_PER_HASH = 4096;
const COST_PER_TREE_STEP = 1024 * 1024;

export function* slicesOf(bytes: Uint8Array): Generator<Uint8Array> {
  for (let offset = 0; offset < bytes.length; offset += SLICE_BYTES) {
    yield bytes.subarray(offset, offset + SLICE_BYTES);
  }
}

/** Whether the pieces, taken together, have the hash. */
export function* matchesHash(
  hasher: Hasher,
  pieces: readonly Uint8Array[],
  hash: Uint8Array,
): Work<boolean> {
  for (const piece of pieces) {
    for (const slice of slicesOf(piece)) {
      hasher.update(slice);
      yield slice.length + COST_PER_HASH;
    }
  }
  return sameBytes(hasher.digest(), hash);
}

/** Computes the root of a tree or subtree from one complete level of it. */
export function* rootAbove(level: Uint8Array): Work<Uint8Array> {
  const steps = merkleTreeInSteps(level);
  let step = steps.next();
  for (; !step.done; step = steps.next()) yield COST_PER_TREE_STEP;
  yield Math.min((level.length / HASH_BYTES) * COST_PER_HASH, COST_PER_TREE_STEP);
  return rootOf(step.value);
}

/** Whether each of the parents is the hash of the next two children. */
export function* areParentsOf(parents: Uint8Array, children: Uint8Array): Work<boolean> {
  for (let index = 0; index < parents.length / HASH_BYTES; index++) {
    const parent = parentHash(hashAt(children, 2 * index), hashAt(children, 2 * index + 1));
    if (!sameBytes(parent, hashAt(parents, index))) return false;
    yield COST_PER_HASH;
  }
  return true;
}
