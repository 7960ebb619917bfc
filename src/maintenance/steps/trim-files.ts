import { removableFrom } from '../../health/trim.js';
import type { LaidOutFile, Layout } from '../../journal/layouts/layout-journal.js';
import { readLayouts } from '../../journal/layouts/read-layouts.js';
import { TrimRecords } from '../../journal/trim-records.js';
import type { Placement } from '../../placement/layout.js';
import { planTrim } from '../../placement/plan-trim.js';
import type { GridView } from '../verdict/grid-view.js';
import { repairFile } from './repair-files.js';
import type { Round } from './round.js';

/** Gives up surplus copies. A file with a share on a server that is away keeps all it has. */
export async function trimFiles(round: Round): Promise<void> {
  const { journal, view, totals } = round;
  const due = (await journal.groupLayouts()).filter(
    ({ layout }) => surplusOf(view, layout).length > 0,
  );
  const records = new TrimRecords(journal);

  async function* files(): AsyncGenerator<LaidOutFile & { surplus: Placement[] }, void> {
    for await (const file of readLayouts(journal, due)) {
      // A copy whose lease was given up stays listed until the lease runs out.
      const released = await records.released(file.storageIndex);
      const surplus = surplusOf(view, file.layout).filter(
        ({ server }) => !released.includes(server),
      );
      if (surplus.length > 0) yield { ...file, surplus };
    }
  }
  if (round.isDryRun) {
    for await (const { surplus, layout } of files()) {
      totals.freedBytes += surplus.length * layout.shareBytes;
    }
    return;
  }
  const count = due.reduce((sum, group) => sum + group.files, 0);
  const outcomes = round.over(files(), count, (file) =>
    repairFile(round, file, file.layout, { trim: true }),
  );
  for await (const { label, result, error } of outcomes) {
    const problem = error?.message ?? result?.trimProblem;
    if (problem) round.noteFailure('trim', `${label}: ${problem}`);
  }
}

function surplusOf(view: GridView, layout: Layout): Placement[] {
  const isHeldAway = view
    .holdersOf(layout)
    .some((holder) => view.away.some(({ id }) => id === holder.id));
  if (isHeldAway) return [];
  const input = view.inputOf(layout, ['up']);
  const servers = input.servers.map((server) => {
    const member = view.servers.find(({ id }) => id === server.id);
    return { ...server, removable: member ? removableFrom(member) : 'none' };
  });
  return planTrim({ ...input, servers });
}
