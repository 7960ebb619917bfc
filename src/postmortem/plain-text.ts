/** Control characters, lone surrogates, and marks that break a line or reverse its direction. */
const UNPRINTABLE = /[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

/** Escapes untrusted text, so that it prints as one line and cannot control a terminal. */
export function plainText(text: string): string {
  return text.replace(UNPRINTABLE, unicodeEscape);
}

/** Escapes one UTF-16 code unit, as JSON does. */
export function unicodeEscape(unit: string): string {
  return `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

/** Joins the lines of one of Waybill's own messages, whose later lines are indented by two spaces. */
export function onOneLine(message: string): string {
  return message.replace(/([.:]?)\n {2}/g, (_, stop: string) => `${stop || ';'} `);
}
