/* The names that lost files have taken with them. Finding them needs the servers, and the verdict asks none. */
import * as z from 'zod/mini';
import type { KnownFile } from '../health/results.js';
import type { Journal } from '../journal/journal.js';

/** So many files are remembered, and so many names of each. */
export const MAX_LOST_NAMES = 100;

const SPACE = 'maintenance';
const KEY = 'lost names';
const NAMES = z.array(z.tuple([z.string(), z.array(z.string())]));

/** As `VAULT:NAME`, by storage index. */
export async function loadLostNames(journal: Journal): Promise<Map<string, string[]>> {
  const [note] = await journal.getNotes(SPACE, [KEY]);
  return new Map(z.safeParse(NAMES, note).data);
}

/** The latest come first, and push the earliest out. */
export async function saveLostNames(journal: Journal, files: readonly KnownFile[]): Promise<void> {
  const latest = files.flatMap(({ storageIndex, vault, lostNames = [] }): [string, string[]][] => {
    const names = lostNames.slice(0, MAX_LOST_NAMES).map((name) => `${vault ?? ''}:${name}`);
    return names.length > 0 ? [[storageIndex, names]] : [];
  });
  if (latest.length === 0) return;
  const earlier = [...(await loadLostNames(journal))].filter(([storageIndex]) =>
    latest.every(([other]) => other !== storageIndex),
  );
  await journal.setNotes(SPACE, [[KEY, [...latest, ...earlier].slice(0, MAX_LOST_NAMES)]]);
}
