/** Pages through rows that begin with a key. `list` gives those beyond a key, or else the first. */
export async function* pagesOf<Row extends readonly [key: string, ...unknown[]]>(
  list: (after?: string) => Promise<Row[]>,
): AsyncGenerator<Row[], void> {
  for (let page = await list(); page.length > 0; page = await list(page.at(-1)?.[0])) yield page;
}
