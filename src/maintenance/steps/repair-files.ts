import type { KnownFile, RepairResult } from '../../health/results.js';
import { DamageRecords } from '../../journal/damage-records.js';
import type { LaidOutFile, Layout } from '../../journal/layouts/layout-journal.js';
import { readLayouts } from '../../journal/layouts/read-layouts.js';
import { isRecoverable, judgeGroup } from '../verdict/judge-layout.js';
import type { Round } from './round.js';

/** Repairs the files that gain by it, the most endangered first, and those with new damage. */
export async function repairFiles(round: Round): Promise<void> {
  const { journal, view, repairs, totals } = round;
  const due = (await journal.groupLayouts())
    .map((group) => ({ ...judgeGroup(view, group), uploads: repairs.uploadsFor(group.layout) }))
    .filter(({ tolerableLosses, uploads }) => tolerableLosses >= 0 && uploads.length > 0);
  if (round.isDryRun) {
    for (const { files, shareBytes, uploads } of due) {
      totals.repairedFiles += files;
      totals.bytesSent += shareBytes * uploads.length;
    }
    return;
  }
  const uploader = await round.runtime.uploader();
  await uploader.releaseReservations(round.signal);
  const damaged = await new DamageRecords(journal).filesWithNewDamage();
  const margins = [...new Set(due.map(({ tolerableLosses }) => tolerableLosses))];

  async function* files(): AsyncGenerator<LaidOutFile, void> {
    yield* await findLaidOut(round, damaged);
    for (const margin of margins.sort((left, right) => left - right)) {
      const groups = due.filter(({ tolerableLosses }) => tolerableLosses === margin);
      for await (const file of readLayouts(journal, groups)) {
        if (!damaged.has(file.storageIndex)) yield file;
      }
    }
  }
  const count = due.reduce((sum, group) => sum + group.files, 0);
  const repair = (file: LaidOutFile): Promise<RepairResult> => repairFile(round, file, file.layout);
  for await (const { label, error } of round.over(files(), count, repair)) {
    if (error) round.noteFailure('repair', `${label}: ${error.message}`);
  }
}

/** It asks the servers afresh, and then sends only what is worth sending. */
export async function repairFile(
  round: Round,
  { verifyCap, label }: KnownFile,
  recorded: Layout,
  { trim = false } = {},
): Promise<RepairResult> {
  const { totals, repairs, sweep } = round;
  const restraint = repairs.restraintFor(recorded);
  const result = await sweep.session.repair(verifyCap, { skipIfNoGain: true, restraint, trim });
  totals.bytesSent += result.bytesSent;
  totals.freedBytes += result.freedBytes;
  if (result.placed.length > 0) totals.repairedFiles++;
  // What a file lacks is in its layout. Only a fault of the repair itself is news.
  const { error } = result;
  if (error && error.code !== 'UNHAPPY' && error.code !== 'UNRECOVERABLE') {
    round.signal.throwIfAborted();
    round.noteFailure('repair', `${label}: ${error.message}`);
  }
  return result;
}

/** A file that cannot be restored is left out, since reading it every night would not help. */
async function findLaidOut(round: Round, storageIndexes: Iterable<string>): Promise<LaidOutFile[]> {
  const { journal, view } = round;
  const files = [];
  for (const storageIndex of storageIndexes) {
    const [file, layout] = await Promise.all([
      journal.findFile(storageIndex),
      journal.findLayout(storageIndex),
    ]);
    if (file && layout && isRecoverable(view.inputOf(layout, ['up']))) {
      files.push({ ...file, layout });
    }
  }
  return files;
}
