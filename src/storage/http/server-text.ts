import { toBase32 } from '../../format/base32.js';

const MAX_QUOTED_CHARACTERS = 120;
/** Any run of this many characters of a secret is hidden, since a server may echo only a part. */
const MIN_HIDDEN_CHARACTERS = 8;

/** A secret as it was given: text such as a password, or bytes. */
export type Secret = string | Uint8Array;

/** Makes a server's text safe for an error message: one short line, with the secrets hidden. */
export function quoteServerText(text: string | Uint8Array, secrets: readonly Secret[]): string {
  const line = (typeof text === 'string' ? text : textOf(text))
    .slice(0, 16 * MAX_QUOTED_CHARACTERS)
    .replace(/[\p{C}\s]+/gu, ' ')
    .trim();
  const shown = redact(line, secrets.flatMap(encodingsOf));
  return shown.length > MAX_QUOTED_CHARACTERS ? `${shown.slice(0, MAX_QUOTED_CHARACTERS)}…` : shown;
}

/** Bytes that are not UTF-8 are not quoted at all, because they may be a raw secret. */
function textOf(bytes: Uint8Array): string {
  try {
    return new TextDecoder('utf-8', { fatal: true }).decode(bytes, { stream: true });
  } catch {
    return '';
  }
}

function encodingsOf(secret: Secret): string[] {
  const bytes = Buffer.from(secret);
  const texts = [bytes.toString('base64'), ...(typeof secret === 'string' ? [secret] : [])];
  return [
    ...texts,
    ...texts.map((text) => new URLSearchParams({ '': text }).toString().slice(1)),
    bytes.toString('base64url'),
    bytes.toString('hex'),
    bytes.toString('latin1'),
    bytes.join(','),
    bytes.join(', '),
    toBase32(bytes),
    [...bytes].map(asInPython).join(''),
  ];
}

function asInPython(byte: number): string {
  const escape = { 9: '\\t', 10: '\\n', 13: '\\r', 92: '\\\\' }[byte];
  const printable = byte >= 32 && byte < 127;
  return (
    escape ?? (printable ? String.fromCharCode(byte) : `\\x${Buffer.of(byte).toString('hex')}`)
  );
}

function redact(line: string, encodings: readonly string[]): string {
  const folded = foldCase(line);
  const hidden = new Uint8Array(line.length);
  for (const encoding of encodings.map(foldCase)) {
    const width = Math.min(MIN_HIDDEN_CHARACTERS, encoding.length);
    for (let at = 0; at + width <= folded.length; at++) {
      if (encoding.includes(folded.slice(at, at + width))) hidden.fill(1, at, at + width);
    }
  }
  return line
    .split('')
    .map((character, at) => (!hidden[at] ? character : hidden[at - 1] ? '' : '[secret]'))
    .join('');
}

/** Unlike `toLowerCase` alone, this never changes the length. */
function foldCase(text: string): string {
  return text.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
}
