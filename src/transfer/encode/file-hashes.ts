import { invariant } from '../../errors.js';
import { packExtension } from '../../format/extension-block.js';
import type { Geometry } from '../../format/geometry.js';
import { extensionHash } from '../../format/hashes.js';
import { merkleTree, rootOf } from '../../format/merkle-tree.js';
import { packTrailer } from '../../format/share-trailer.js';

/** The hashes that are known only once the whole file has been read. */
export interface EncodedHashes {
  readonly extensionHash: Uint8Array;
  /** The bytes of a share that follow its blocks, in pieces. */
  trailerOf(share: number): Uint8Array[];
}

/** `trees` holds the Merkle tree of each share's blocks, followed by that of the ciphertext. */
export function fileHashesOf(
  geometry: Geometry,
  trees: readonly Uint8Array[],
  ciphertextHash: Uint8Array,
): EncodedHashes {
  const blockTrees = trees.slice(0, -1);
  const ciphertextTree = trees.at(-1);
  invariant(ciphertextTree, 'a tree of the ciphertext');
  const shareTree = merkleTree(Buffer.concat(blockTrees.map(rootOf)));
  const extension = packExtension(geometry, {
    ciphertextHash,
    ciphertextRoot: rootOf(ciphertextTree),
    shareRoot: rootOf(shareTree),
  });
  return {
    extensionHash: extensionHash(extension),
    trailerOf(share) {
      const blockTree = blockTrees[share];
      invariant(blockTree, 'a tree for each share');
      return packTrailer(geometry, { share, ciphertextTree, blockTree, shareTree, extension });
    },
  };
}
