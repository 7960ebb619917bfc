import type { Note } from './journal.js';

/** Pages through notes. `list` gives those beyond a key, or without one the first. */
export async function* pagesOf(
  list: (after?: string) => Promise<Note[]>,
): AsyncGenerator<Note[], void> {
  for (let page = await list(); page.length > 0; page = await list(page.at(-1)?.[0])) yield page;
}
