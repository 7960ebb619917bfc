import { WaybillError } from '../../errors.js';
import { copyBytes } from './copy-bytes.js';
import { invert, multiply, powerOfTwo } from './galois-field.js';
import { type Combination, combine } from './kernel.js';

/** One share's part of a segment. */
export interface Block {
  readonly share: number;
  readonly bytes: Uint8Array;
}

/**
 * The Reed–Solomon code of zfec. A segment is split into `needed` pieces, which are also its first
 * blocks. Each byte position is coded independently, so a range of every piece gives the same range
 * of a block. All arrays in a call must have the same length, and must not overlap.
 */
export interface ErasureCode {
  /** Fills the given blocks, which may be any of the `total`. */
  encode(pieces: readonly Uint8Array[], blocks: readonly Block[]): void;
  /** Fills the pieces from any `needed` distinct blocks, in any order. */
  decode(blocks: readonly Block[], pieces: readonly Uint8Array[]): void;
}

const MAX_SHARES = 256;

/**
 * @example
 * const code = createErasureCode(2, 5);
 * const parity = { share: 4, bytes: new Uint8Array(first.length) };
 * code.encode([first, second], [parity]);
 * code.decode([parity, { share: 0, bytes: first }], [restoredFirst, restoredSecond]);
 */
export function createErasureCode(needed: number, total: number): ErasureCode {
  if (![needed, total].every(Number.isInteger) || needed < 1 || needed > total) {
    throw invalidUse(`whole numbers with 1 ≤ needed ≤ total, not ${needed} of ${total}`);
  }
  if (total > MAX_SHARES) throw invalidUse(`at most ${MAX_SHARES} shares, not ${total}`);

  const encoding = new Polynomial(Array.from({ length: needed }, (_, share) => share));
  let decoding = encoding;
  return {
    encode(pieces, blocks) {
      checkShapes(pieces, blocks, needed, total);
      encoding.evaluate(pieces, blocks);
    },
    decode(blocks, pieces) {
      checkShapes(pieces, blocks, needed, total);
      if (blocks.length !== needed) throw invalidUse(`${needed} blocks, not ${blocks.length}`);
      if (blocks.some(({ share }, index) => share !== decoding.known[index])) {
        decoding = new Polynomial(blocks.map(({ share }) => share));
      }
      decoding.evaluate(
        blocks.map(({ bytes }) => bytes),
        pieces.map((bytes, share) => ({ share, bytes })),
      );
    },
  };
}

/**
 * Blocks are the values of one polynomial at the shares' points. Encoding and decoding are
 * therefore both Lagrange interpolation from the known shares, and no matrix is inverted.
 */
class Polynomial {
  readonly known: readonly number[];
  readonly #terms: readonly { readonly point: number; readonly weight: number }[];
  readonly #factors = new Map<number, Uint8Array>();

  constructor(known: readonly number[]) {
    this.known = known;
    this.#terms = known.map(pointOf).map((point) => ({
      point,
      weight: invert(this.#productOfDistances(point)),
    }));
  }

  evaluate(values: readonly Uint8Array[], wanted: readonly Block[]): void {
    const rows: Combination[] = [];
    for (const { share, bytes } of wanted) {
      const value = values[this.known.indexOf(share)];
      if (value) copyBytes(value, bytes);
      else rows.push({ factors: this.#factorsOf(share), output: bytes });
    }
    combine(values, rows);
  }

  #factorsOf(share: number): Uint8Array {
    let factors = this.#factors.get(share);
    if (!factors) {
      const at = pointOf(share);
      const product = this.#productOfDistances(at);
      factors = Uint8Array.from(this.#terms, ({ point, weight }) =>
        multiply(multiply(product, weight), invert(at ^ point)),
      );
      this.#factors.set(share, factors);
    }
    return factors;
  }

  /** The product of the differences between a point and every other known point. */
  #productOfDistances(point: number): number {
    return this.known.reduce((product, share) => multiply(product, point ^ pointOf(share) || 1), 1);
  }
}

function pointOf(share: number): number {
  return share === 0 ? 0 : powerOfTwo(share - 1);
}

function checkShapes(
  pieces: readonly Uint8Array[],
  blocks: readonly Block[],
  needed: number,
  total: number,
): void {
  if (pieces.length !== needed) throw invalidUse(`${needed} pieces, not ${pieces.length}`);
  const differs = (bytes: Uint8Array): boolean => bytes.length !== pieces[0]?.length;
  if (pieces.some(differs) || blocks.some(({ bytes }) => differs(bytes))) {
    throw invalidUse('pieces and blocks of one length');
  }
  const seen = new Set<number>();
  for (const { share } of blocks) {
    if (!Number.isInteger(share) || share < 0 || share >= total || seen.has(share)) {
      throw invalidUse(`distinct share numbers below ${total}, which rules out ${share}`);
    }
    seen.add(share);
  }
}

function invalidUse(requirement: string): WaybillError {
  return new WaybillError('INVALID_ARGUMENT', `The erasure code needs ${requirement}.`);
}
