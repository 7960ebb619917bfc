const ALPHABET = 'abcdefghijklmnopqrstuvwxyz234567';

/** Encodes bytes as RFC 4648 base32 in the form that Tahoe-LAFS uses: lower case and unpadded. */
export function toBase32(bytes: Uint8Array): string {
  // Fill a buffer, because a string built by appending takes about 30 bytes per character.
  const text = Buffer.allocUnsafe(Math.ceil((bytes.length * 8) / 5));
  let filled = 0;
  let pending = 0;
  let pendingBits = 0;
  for (const byte of bytes) {
    pending = ((pending & 0xf) << 8) | byte;
    pendingBits += 8;
    while (pendingBits >= 5) {
      pendingBits -= 5;
      text[filled++] = ALPHABET.charCodeAt((pending >> pendingBits) & 31);
    }
  }
  if (pendingBits > 0) text[filled] = ALPHABET.charCodeAt((pending << (5 - pendingBits)) & 31);
  return text.toString('latin1');
}

/** Decodes base32. Returns undefined unless the text is exactly what `toBase32` would produce. */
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
