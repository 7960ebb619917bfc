const BASE32 = 'abcdefghijklmnopqrstuvwxyz234567';
/** So many characters of a secret in a row count as a leak. */
const TELLING_CHARACTERS = 12;

const bitsOf = (values, width) =>
  [...values].map((v) => v.toString(2).padStart(width, '0')).join('');

export function base32(bytes) {
  const groups = bitsOf(bytes, 8).match(/.{1,5}/g);
  return groups.map((bits) => BASE32[parseInt(bits.padEnd(5, '0'), 2)]).join('');
}

export function unbase32(text) {
  const bits = bitsOf(
    [...text].map((letter) => BASE32.indexOf(letter)),
    5,
  );
  return Buffer.from(bits.match(/.{8}/g).map((byte) => parseInt(byte, 2)));
}

/** How a secret might be written, by itself or inside something longer that was encoded. */
export function spellingsOf(secret) {
  const bytes = Buffer.from(secret);
  const tails = [0, 1, 2, 3, 4].map((skipped) => bytes.subarray(skipped));
  const texts = [
    bytes.toString('latin1'),
    bytes.toString('hex'),
    ...tails.flatMap((tail) => [tail.toString('base64'), tail.toString('base64url'), base32(tail)]),
  ];
  return [
    ...texts,
    ...texts.map(encodeURIComponent).map((text) => text.slice(0, 60)),
    bytes.toString('hex').match(/../g).join(' '),
    bytes.join(','),
    bytes.join(', '),
  ];
}

/** The names of the secrets of which the text has a telling part, in any spelling or case. */
export function leaksIn(text, secrets) {
  const folded = text.toLowerCase();
  const present = new Set();
  for (let at = 0; at < folded.length; at++) present.add(folded.slice(at, at + TELLING_CHARACTERS));
  const shows = (spelling) =>
    [...spelling.slice(TELLING_CHARACTERS - 1)].some((_, at) =>
      present.has(spelling.slice(at, at + TELLING_CHARACTERS).toLowerCase()),
    );
  return Object.keys(secrets).filter((name) => spellingsOf(secrets[name]).some(shows));
}
