// AssemblyScript, compiled by build-kernel.js. Multiplies a matrix by rows of bytes in GF(2^8).
//
// Multiplication distributes over XOR, so c·x = c·(x & 0x0f) ^ c·(x & 0xf0). Each half has only
// sixteen values, and a swizzle looks up sixteen bytes in a table of sixteen at once.

/**
 * Sets each output to the sum of the inputs, weighted by its row of the matrix.
 *
 * `tables` has 32 bytes for each factor: its products with 0x00…0x0f, then with 0x00…0xf0.
 * `nibbles` is scratch space, 128 bytes for each input. Inputs lie end to end, as do outputs.
 * Each is `width` bytes long, a multiple of 64.
 */
export function multiply(
  tables: usize,
  nibbles: usize,
  matrix: usize,
  inputs: usize,
  inputCount: usize,
  outputs: usize,
  outputCount: usize,
  width: usize,
): void {
  // Load the mask 0x0f from the table entry for 15 × 1. V8 would rebuild a constant at each use.
  const mask = v128.load_splat<u8>(tables + 32 + 15);
  const nibblesEnd = nibbles + inputCount * 128;

  for (let column: usize = 0; column < width; column += 64) {
    // Every output needs the same halves, so they are split once.
    for (let from = inputs + column, to = nibbles; to < nibblesEnd; from += width, to += 128) {
      split(v128.load(from), mask, to);
      split(v128.load(from, 16), mask, to + 32);
      split(v128.load(from, 32), mask, to + 64);
      split(v128.load(from, 48), mask, to + 96);
    }

    let factor = matrix;
    for (let row: usize = 0; row < outputCount; row++) {
      let sum0 = i8x16.splat(0);
      let sum1 = sum0;
      let sum2 = sum0;
      let sum3 = sum0;
      for (let from = nibbles; from < nibblesEnd; from += 128) {
        const table = tables + <usize>load<u8>(factor++) * 32;
        const low = v128.load(table);
        const high = v128.load(table, 16);
        sum0 = v128.xor(sum0, times(low, high, v128.load(from), v128.load(from, 16)));
        sum1 = v128.xor(sum1, times(low, high, v128.load(from, 32), v128.load(from, 48)));
        sum2 = v128.xor(sum2, times(low, high, v128.load(from, 64), v128.load(from, 80)));
        sum3 = v128.xor(sum3, times(low, high, v128.load(from, 96), v128.load(from, 112)));
      }
      const to = outputs + row * width + column;
      v128.store(to, sum0);
      v128.store(to, sum1, 16);
      v128.store(to, sum2, 32);
      v128.store(to, sum3, 48);
    }
  }
}

/** Stores the low halves of sixteen bytes, and then their high halves. */
function split(bytes: v128, mask: v128, to: usize): void {
  v128.store(to, v128.and(bytes, mask));
  v128.store(to, v128.and(i16x8.shr_u(bytes, 4), mask), 16);
}

/** The products of one factor, given by its two tables, and sixteen bytes, given by their halves. */
function times(lowTable: v128, highTable: v128, lows: v128, highs: v128): v128 {
  return v128.xor(i8x16.swizzle(lowTable, lows), i8x16.swizzle(highTable, highs));
}
