const MAX_QUOTED = 40;

/** A user's text, fit for a message. What might be a server's address or a key is withheld. */
export function quote(text: string): string {
  const risky = text.length > MAX_QUOTED || /:\/\/|@|[a-z0-9+/]{20}/i.test(text);
  return risky ? 'the text given' : JSON.stringify(text);
}
