/** Controls, which a terminal obeys, and the marks that break a line or reverse it. */
const UNPRINTABLE = /[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

/** Text from a user or a server, as one line that shows what it holds and does nothing. */
export function plainText(text: string): string {
  return text.replace(UNPRINTABLE, unicodeEscape);
}

/** One UTF-16 unit, as JSON would escape it. */
export function unicodeEscape(unit: string): string {
  return `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
}
