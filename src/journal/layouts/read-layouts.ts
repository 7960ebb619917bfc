import type { LaidOutFile, LayoutJournal } from './layout-journal.js';

const PAGE_FILES = 500;

/** The files of some shapes, or of any, by storage index. */
export async function* readLayouts(
  journal: LayoutJournal,
  shapes?: readonly string[],
): AsyncGenerator<LaidOutFile, void> {
  if (shapes?.length === 0) return;
  let after: string | undefined;
  do {
    const page = await journal.listLayouts({ shapes, after, limit: PAGE_FILES });
    yield* page;
    after = page[PAGE_FILES - 1]?.storageIndex;
  } while (after !== undefined);
}
