/** GF(2⁸) as zfec defines it. Addition and subtraction are both XOR. */
const MODULUS = 0x11d;
const ORDER = 255;

const powers = new Uint8Array(ORDER);
const logarithms = new Uint8Array(ORDER + 1);
for (let exponent = 0, value = 1; exponent < ORDER; exponent++) {
  powers[exponent] = value;
  logarithms[value] = exponent;
  value = value & 0x80 ? (value << 1) ^ MODULUS : value << 1;
}

export function powerOfTwo(exponent: number): number {
  return powers[exponent % ORDER] ?? 0;
}

export function multiply(a: number, b: number): number {
  return a === 0 || b === 0 ? 0 : powerOfTwo(logarithm(a) + logarithm(b));
}

/** The multiplicative inverse. The value must not be zero. */
export function invert(value: number): number {
  return powerOfTwo(ORDER - logarithm(value));
}

function logarithm(value: number): number {
  return logarithms[value] ?? 0;
}
