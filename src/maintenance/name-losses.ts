import type { FileHealth, FileOutcome } from '../health/results.js';
import type { FileSource } from './file-source.js';

/**
 * Passes outcomes on, and adds to each lost file what is lost with it. Finding that out takes a walk
 * of the source, so lost files are gathered, and come last. Where they are ranked first, they stay so.
 */
export async function* withLossesNamed<Result extends FileHealth>(
  outcomes: AsyncIterable<FileOutcome<Result>>,
  source: FileSource,
  { areLossesFirst }: { readonly areLossesFirst: boolean },
): AsyncGenerator<FileOutcome<Result>, void> {
  const lost: FileOutcome<Result>[] = [];
  const nameLosses = async (): Promise<FileOutcome<Result>[]> =>
    lost.length === 0 ? [] : source.nameLosses(lost.splice(0));
  let isLeading = areLossesFirst;
  for await (const outcome of outcomes) {
    if (isLost(outcome) && source.canNameLoss(outcome)) {
      lost.push(outcome);
      continue;
    }
    if (isLeading && outcome.result?.recoverable) {
      isLeading = false;
      yield* await nameLosses();
    }
    yield outcome;
  }
  yield* await nameLosses();
}

function isLost(outcome: FileOutcome<FileHealth>): boolean {
  if (outcome.error === null) return !outcome.result.recoverable;
  return outcome.error.code === 'UNRECOVERABLE' || outcome.directoryResult?.recoverable === false;
}
