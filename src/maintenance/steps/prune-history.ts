import type { Round } from './round.js';

export async function pruneHistory(round: Round): Promise<void> {
  const { journal, settings, now } = round;
  if (round.isDryRun) return;
  const { uploads } = await journal.expire({
    successesBefore: Math.max(0, now - settings.pruneAfterMs),
    failuresBefore: Math.max(0, now - settings.pruneFailuresAfterMs),
  });
  round.totals.prunedUploads = uploads;
}
