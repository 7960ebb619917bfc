import type { GridClient } from '../../health/grid-client.js';
import { inspectFile } from '../../health/inspect-file.js';
import type { KnownFile } from '../../health/results.js';
import { listCopies, usualLengthsOf, type Survey } from '../../health/survey.js';
import { useBulkListings } from '../../health/use-bulk-listings.js';
import { DamageRecords } from '../../journal/damage-records.js';
import type { Layout } from '../../journal/layouts/layout-journal.js';
import { JournalSource } from '../sources/journal-source.js';
import type { MaintenanceState } from '../state.js';
import { verifyCapOfFile } from '../sweep.js';
import type { Round } from './round.js';

/** The place that the check has reached is saved after so many files. */
const PAGE_FILES = 500;

type OpenCheck = NonNullable<MaintenanceState['openCheck']>;

interface ExpectedFile extends KnownFile {
  /** Undefined if the file must be looked at closely, whatever the servers list. */
  readonly expected: Layout | undefined;
}

/** Lists every file on the servers that are up, and records those that are not as the journal has them. */
export async function checkFiles(round: Round): Promise<void> {
  const { state, journal, view, signal, isDryRun } = round;
  const { client } = round.sweep.session;
  const check = (isDryRun ? null : state.openCheck) ?? {
    startedAt: round.now,
    unanswered: [],
    after: '',
  };
  state.openCheck = check;
  const all = await new JournalSource(journal, [], signal).storageIndexes();
  const left = all.filter((storageIndex) => storageIndex > check.after);
  // A page that differs from the record is never taken at its word, so any page will do.
  useBulkListings(client, left, () => Promise.resolve(true));
  try {
    const files = expectedFiles(round, check.after);
    for await (const outcome of round.over(files, left.length, (file) => checkFile(client, file))) {
      if (outcome.error) round.noteFailure('check', `${outcome.label}: ${outcome.error.message}`);
      else countUnanswered(round, check, outcome.result);
      check.after = outcome.storageIndex;
      if (++round.totals.checkedFiles % PAGE_FILES === 0) await round.save();
    }
  } finally {
    client.bulk = undefined;
  }
  if (round.wasCutShort) return;
  state.lastCheck = { startedAt: check.startedAt, unanswered: check.unanswered };
  state.openCheck = null;
  state.servers = state.servers.filter(({ id }) => view.servers.some((server) => server.id === id));
}

async function* expectedFiles(round: Round, start: string): AsyncGenerator<ExpectedFile, void> {
  const { journal, view } = round;
  const records = new DamageRecords(journal);
  for (let after: string | undefined = start; after !== undefined;) {
    const files: KnownFile[] = await journal.listFiles({ after, limit: PAGE_FILES });
    const laidOut = await journal.listLayouts({ after, limit: PAGE_FILES });
    const layouts = new Map(laidOut.map(({ storageIndex, layout }) => [storageIndex, layout]));
    // What an outage has put on record against a file is cleared once all servers are back.
    const areUnhealthy =
      view.away.length > 0 ? [] : await records.areUnhealthy(files.map((one) => one.storageIndex));
    yield* files.map(({ storageIndex, verifyCap, label }, index) => {
      const expected = areUnhealthy[index] ? undefined : layouts.get(storageIndex);
      return { storageIndex, verifyCap, label, expected };
    });
    after = files[PAGE_FILES - 1]?.storageIndex;
  }
}

/** Resolves to the servers that gave no answer. */
async function checkFile(client: GridClient, file: ExpectedFile): Promise<string[]> {
  const cap = verifyCapOfFile(file);
  let survey = file.expected && (await listCopies(client, cap));
  if (
    !survey ||
    !file.expected ||
    !agrees(survey, file.expected, usualLengthsOf(client.grid, cap))
  ) {
    client.bulk?.exclude(file.storageIndex);
    survey = await inspectFile(client, cap, 'listing');
  }
  return survey.unreachable.map(({ server }) => server);
}

function agrees({ copies, unreachable }: Survey, { holders }: Layout, lengths: number[]): boolean {
  const expected = holders.filter(({ id }) => unreachable.every(({ server }) => server !== id));
  return (
    copies.length === expected.reduce((sum, { shares }) => sum + shares.length, 0) &&
    copies.every(
      ({ server, share, length }) =>
        (length === undefined || lengths.includes(length)) &&
        expected.some(({ id, shares }) => id === server && shares.includes(share)),
    )
  );
}

function countUnanswered({ view }: Round, check: OpenCheck, servers: readonly string[]): void {
  for (const server of servers) {
    if (view.away.some(({ id }) => id === server)) continue;
    const known = check.unanswered.find((count) => count.server === server);
    if (known) known.files++;
    else check.unanswered.push({ server, files: 1 });
  }
}
