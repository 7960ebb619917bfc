import type { LaidOutFile, LayoutGroup, LayoutJournal } from './layout-journal.js';

const PAGE_FILES = 500;

/** The files of some groups, or of all, by storage index. */
export async function* readLayouts(
  journal: LayoutJournal,
  groups?: readonly LayoutGroup[],
): AsyncGenerator<LaidOutFile, void> {
  const shapes = groups?.map(({ shape }) => shape);
  if (shapes?.length === 0) return;
  let after: string | undefined;
  do {
    const page = await journal.listLayouts({ shapes, after, limit: PAGE_FILES });
    yield* page;
    after = page[PAGE_FILES - 1]?.storageIndex;
  } while (after !== undefined);
}
