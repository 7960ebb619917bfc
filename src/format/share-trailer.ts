import { type Geometry, PROOF_ENTRY_BYTES } from './geometry.js';
import { sameBytes } from './hashes.js';
import { hashAt, parentHash, proofNodes } from './merkle-tree.js';
import { packWord } from './share-header.js';

/** What follows a share's blocks. Only `share` and `blockTree` differ between a file's shares. */
export interface Trailer {
  readonly share: number;
  readonly ciphertextTree: Uint8Array;
  readonly blockTree: Uint8Array;
  /** The tree over the roots of all the shares' block trees. */
  readonly shareTree: Uint8Array;
  readonly extension: Uint8Array;
}

/** The bytes of a share from `offsets.unused` to its end, in pieces. The trees are not copied. */
export function packTrailer(geometry: Geometry, trailer: Trailer): Uint8Array[] {
  return [
    new Uint8Array(trailer.blockTree.length),
    trailer.ciphertextTree,
    trailer.blockTree,
    packShareProof(geometry.total, trailer),
    packWord(trailer.extension.length, geometry.version),
    trailer.extension,
  ];
}

/**
 * Verifies a share's proof against the root of the share tree, and returns the root of its block
 * tree. The entries may come in any order, because Tahoe-LAFS writes them in the order of a Python
 * set.
 */
export function verifiedBlockRoot(
  proof: Uint8Array,
  claim: { readonly share: number; readonly total: number; readonly shareRoot: Uint8Array },
): Uint8Array | undefined {
  const entries = Buffer.from(proof);
  const hashes = new Map<number, Uint8Array>();
  for (let end = PROOF_ENTRY_BYTES; end <= entries.length; end += PROOF_ENTRY_BYTES) {
    const start = end - PROOF_ENTRY_BYTES;
    hashes.set(entries.readUInt16BE(start), entries.subarray(start + 2, end));
  }
  let leaf: Uint8Array | undefined;
  let reached: Uint8Array | undefined;
  for (const node of proofNodes(claim.total, claim.share)) {
    const hash = hashes.get(node);
    if (!hash) return undefined;
    leaf ??= new Uint8Array(hash);
    if (!reached) reached = hash;
    else reached = node % 2 === 1 ? parentHash(hash, reached) : parentHash(reached, hash);
  }
  return reached && sameBytes(reached, claim.shareRoot) ? leaf : undefined;
}

function packShareProof(total: number, { share, shareTree }: Trailer): Uint8Array {
  const nodes = proofNodes(total, share).sort((left, right) => left - right);
  const proof = Buffer.allocUnsafe(nodes.length * PROOF_ENTRY_BYTES);
  nodes.forEach((node, entry) => {
    proof.set(hashAt(shareTree, node), proof.writeUInt16BE(node, entry * PROOF_ENTRY_BYTES));
  });
  return proof;
}
