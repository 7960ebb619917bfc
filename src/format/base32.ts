const ALPHABET = 'abcdefghijklmnopqrstuvwxyz234567';

/** RFC 4648 base32 as Tahoe-LAFS spells it: lower case, and unpadded. */
export function toBase32(bytes: Uint8Array): string {
  let text = '';
  let pending = 0;
  let pendingBits = 0;
  for (const byte of bytes) {
    pending = ((pending & 0xff) << 8) | byte;
    for (pendingBits += 8; pendingBits >= 5; pendingBits -= 5) {
      text += ALPHABET.charAt((pending >> (pendingBits - 5)) & 31);
    }
  }
  return pendingBits > 0 ? text + ALPHABET.charAt((pending << (5 - pendingBits)) & 31) : text;
}

/** The bytes that `toBase32` spells as this text, or undefined if there are none. */
export function fromBase32(text: string): Uint8Array | undefined {
  const bytes = new Uint8Array(Math.floor((text.length * 5) / 8));
  let filled = 0;
  let pending = 0;
  let pendingBits = 0;
  for (const character of text) {
    const digit = ALPHABET.indexOf(character);
    if (digit < 0) return undefined;
    pending = (pending << 5) | digit;
    pendingBits += 5;
    if (pendingBits >= 8) {
      pendingBits -= 8;
      bytes[filled++] = pending >> pendingBits;
      pending &= (1 << pendingBits) - 1;
    }
  }
  return pendingBits < 5 && pending === 0 ? bytes : undefined;
}
