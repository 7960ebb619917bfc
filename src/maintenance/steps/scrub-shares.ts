import { inspectFile } from '../../health/inspect-file.js';
import type { KnownFile } from '../../health/results.js';
import { isUsable } from '../../health/survey.js';
import { readLayouts } from '../../journal/layouts/read-layouts.js';
import { verifyCapOfFile } from '../sweep.js';
import { repairFile } from './repair-files.js';
import type { Round } from './round.js';
import { chooseSlice, scrubStateAfter, type ScrubItem } from './scrub-slice.js';

interface Item extends ScrubItem {
  readonly server: string;
}

interface DueFile extends KnownFile {
  readonly items: readonly Item[];
}

/** Reads back a slice of each server's shares, and repairs a file as soon as it finds one bad. */
export async function scrubShares(round: Round): Promise<void> {
  const { view, settings, state, totals } = round;
  const held = await findItems(round);
  const plans = view.servers.flatMap(({ id, presence, probed, scrubEveryMs }) => {
    const everyMs = scrubEveryMs ?? settings.scrubEveryMs;
    const all = held.get(id) ?? [];
    if (!probed || presence !== 'up' || everyMs === Infinity) return [];
    return [{ probed, all, everyMs, slice: chooseSlice(all, probed.scrub, everyMs, round.now) }];
  });
  const chosen = plans.flatMap(({ slice }) => slice.items);
  if (round.isDryRun) {
    totals.bytesVerified = chosen.reduce((sum, { bytes }) => sum + bytes, 0);
    return;
  }
  const byFile = new Map<string, Item[]>();
  for (const item of chosen.sort((left, right) => left.readAt - right.readAt)) {
    byFile.set(item.storageIndex, [...(byFile.get(item.storageIndex) ?? []), item]);
  }
  const read = new Set<Item>();
  state.scrubEveryMs = Math.min(settings.scrubEveryMs, Number.MAX_SAFE_INTEGER);
  try {
    const scrub = (file: DueFile): Promise<void> => scrubFile(round, file, read);
    for await (const { label, error } of round.over(dueFiles(round, byFile), byFile.size, scrub)) {
      if (error) round.noteFailure('scrub', `${label}: ${error.message}`);
    }
  } finally {
    for (const { probed, all, slice, everyMs } of plans) {
      probed.scrub = scrubStateAfter(all, slice, read, everyMs, round.now);
    }
  }
}

/** What each server holds, by its id. */
async function findItems({ journal, signal }: Round): Promise<Map<string, Item[]>> {
  const held = new Map<string, Item[]>();
  for await (const { storageIndex, layout } of readLayouts(journal)) {
    signal.throwIfAborted();
    for (const { id: server, shares, readAt, wasRead } of layout.holders) {
      const items = held.get(server) ?? [];
      items.push({
        storageIndex,
        server,
        bytes: shares.length * layout.shareBytes,
        readAt,
        wasRead,
      });
      held.set(server, items);
    }
  }
  return held;
}

/** It leaves out the files that a vault has collected meanwhile. */
async function* dueFiles(
  { journal }: Round,
  byFile: ReadonlyMap<string, readonly Item[]>,
): AsyncGenerator<DueFile, void> {
  for (const [storageIndex, items] of byFile) {
    const file = await journal.findFile(storageIndex);
    if (file) yield { ...file, items };
  }
}

async function scrubFile(round: Round, file: DueFile, read: Set<Item>): Promise<void> {
  const { journal, sweep, totals } = round;
  const servers = file.items.map(({ server }) => server);
  const cap = verifyCapOfFile(file);
  const { copies, unreachable } = await inspectFile(sweep.session.client, cap, 'listing', servers);
  for (const item of file.items) {
    if (unreachable.some(({ server }) => server === item.server)) continue;
    read.add(item);
    const isRead = copies.some(({ server, state }) => server === item.server && state === 'good');
    if (isRead) totals.bytesVerified += item.bytes;
  }
  const bad = copies.filter((copy) => servers.includes(copy.server) && !isUsable(copy));
  const layout = bad.length > 0 && (await journal.findLayout(file.storageIndex));
  totals.badShares += bad.length;
  if (layout) await repairFile(round, file, layout);
}
