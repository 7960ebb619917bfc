// zfec's code the slow way, with no logarithms and no interpolation: the generator matrix is a
// Vandermonde matrix, reduced by columns until its top is the identity.

function longMultiply(a, b) {
  let product = 0;
  for (; b > 0; b >>= 1, a = a & 0x80 ? (a << 1) ^ 0x11d : a << 1) if (b & 1) product ^= a;
  return product;
}

const products = Uint8Array.from({ length: 65_536 }, (_, n) => longMultiply(n >> 8, n & 0xff));
const times = (a, b) => products[(a << 8) | b];

function generatorColumns(needed, total) {
  const points = [0, 1];
  while (points.length < total) points.push(times(points.at(-1), 2));
  const columns = [new Array(total).fill(1)];
  while (columns.length < needed) columns.push(columns.at(-1).map((x, i) => times(x, points[i])));

  for (let pivot = 0; pivot < needed; pivot++) {
    let inverse = 1;
    while (times(columns[pivot][pivot], inverse) !== 1) inverse++;
    columns[pivot] = columns[pivot].map((x) => times(x, inverse));
    columns.forEach((column, other) => {
      if (other === pivot) return;
      const factor = column[pivot];
      for (let i = 0; i < total; i++) column[i] ^= times(factor, columns[pivot][i]);
    });
  }
  return columns;
}

/** All the blocks of a segment. */
export function referenceBlocks(pieces, total) {
  const columns = generatorColumns(pieces.length, total);
  return Array.from({ length: total }, (_, share) =>
    Uint8Array.from(pieces[0], (_, at) =>
      pieces.reduce((sum, piece, index) => sum ^ times(columns[index][share], piece[at]), 0),
    ),
  );
}
