import { HASH_BYTES, sameBytes } from '../../format/hashes.js';
import { hashAt, rootOf, treeWidth } from '../../format/merkle-tree.js';
import type { TimeSlicer } from '../../workers/time-slicer.js';
import { CorruptShareError, type SharePart } from './corrupt-share-error.js';
import { areParentsOf, rootAbove } from './hash-work.js';
import { PromiseCache } from './promise-cache.js';

/** The minimum page size. A run of leaves that does not cross a multiple of this is in one page. */
export const PAGE_LEAVES = 256;
const PARENTS_PER_READ = 2048;

/** How to read a Merkle tree from a share, and its expected root. */
export interface MerkleTreeSource {
  readonly part: SharePart;
  readonly leafCount: number;
  /** Reads exactly this range of the tree's bytes. */
  read(offset: number, length: number): Promise<Uint8Array>;
  /** The root, verified against the cap. */
  root(): Promise<Uint8Array>;
}

/**
 * A Merkle tree in a share. Its leaves are read a page at a time, and verified through the one
 * level that holds the pages' roots. So a leaf costs one round trip and about the square root of
 * the tree's size, which keeps a short range of a huge file cheap.
 */
export class RemoteMerkleTree {
  readonly #source: MerkleTreeSource;
  readonly #slicer: TimeSlicer;
  readonly #width: number;
  readonly #pageLeaves: number;
  readonly #verified = new PromiseCache<number | 'roots', Uint8Array>();

  constructor(source: MerkleTreeSource, slicer: TimeSlicer) {
    this.#source = source;
    this.#slicer = slicer;
    this.#width = treeWidth(source.leafCount);
    const balanced = treeWidth(Math.sqrt(this.#width));
    this.#pageLeaves = Math.min(this.#width, Math.max(PAGE_LEAVES, balanced));
  }

  /** The verified leaves from this one to the end of its page. */
  async leavesFrom(leaf: number): Promise<Uint8Array> {
    const page = Math.floor(leaf / this.#pageLeaves);
    const leaves = await this.#verified.get(page, () =>
      this.#verifiedNodes(this.#width - 1 + page * this.#pageLeaves, this.#pageLeaves, async () =>
        hashAt(await this.#pageRoots(), page),
      ),
    );
    return leaves.subarray((leaf % this.#pageLeaves) * HASH_BYTES);
  }

  /** Verifies every node, including those that `leavesFrom` never reads. */
  async verifyAll(): Promise<void> {
    const root = await this.#source.root();
    const parentCount = this.#width - 1;
    let count = Math.min(PARENTS_PER_READ, parentCount);
    const top = await this.#nodes(0, 2 * count + 1);
    this.#throwUnless(sameBytes(rootOf(top), root));
    await this.#verifyParents(top.subarray(0, count * HASH_BYTES), top.subarray(HASH_BYTES));
    for (let first = count; first < parentCount; first += count) {
      count = Math.min(PARENTS_PER_READ, parentCount - first);
      const reads = [this.#nodes(first, count), this.#nodes(2 * first + 1, 2 * count)] as const;
      await this.#verifyParents(...(await Promise.all(reads)));
    }
  }

  #pageRoots(): Promise<Uint8Array> {
    const pageCount = this.#width / this.#pageLeaves;
    if (pageCount === 1) return this.#source.root();
    return this.#verified.get('roots', () =>
      this.#verifiedNodes(pageCount - 1, pageCount, () => this.#source.root()),
    );
  }

  async #verifiedNodes(
    first: number,
    count: number,
    above: () => Promise<Uint8Array>,
  ): Promise<Uint8Array> {
    const [nodes, root] = await Promise.all([this.#nodes(first, count), above()]);
    this.#throwUnless(sameBytes(await this.#slicer.run(rootAbove(nodes)), root));
    return nodes;
  }

  #nodes(first: number, count: number): Promise<Uint8Array> {
    return this.#source.read(first * HASH_BYTES, count * HASH_BYTES);
  }

  async #verifyParents(parents: Uint8Array, children: Uint8Array): Promise<void> {
    this.#throwUnless(await this.#slicer.run(areParentsOf(parents, children)));
  }

  #throwUnless(isValid: boolean): void {
    if (!isValid) throw new CorruptShareError(this.#source.part);
  }
}
