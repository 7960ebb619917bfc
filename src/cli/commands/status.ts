import { InvalidArgumentError, type Command } from 'commander';
import { pluralize } from '../../base/format-text.js';
import {
  UNFINISHED_STATES,
  type UploadState,
  type UploadStatus,
  type Waybill,
} from '../../index.js';
import { openTroubles } from '../../postmortem/run/open-troubles.js';
import type { Run } from '../../postmortem/run/run.js';
import type { TreeRun } from '../../tree/index.js';
import { explainTreeRun, findTreeRun } from '../../tree/runs/explain-run.js';
import { runOfUpload, withTreeCap } from '../../tree/runs/run-records.js';
import { examples, parseCount, RECORD_HELP } from '../arguments.js';
import { EXIT, type ExitCode } from '../exit-codes.js';
import { findRun } from '../find-run.js';
import type { Output } from '../print/output.js';
import { runLines, runRecord, runTable, tallyLines, troubleLines } from '../print/run.js';
import { countsLine, leaseLines, statusLines, statusTable } from '../print/status.js';
import type { Line } from '../print/text.js';
import { treeRunLines, treeRunRecord } from '../print/tree-run.js';
import { uploadRecord } from '../print/upload.js';
import { vaultStatuses } from '../print/vault-status.js';
import type { Session } from '../session.js';
import { allItems, latestItems } from '../status-items.js';

/** However long the queue is, `status` answers at once. */
const USUAL_COUNT = { text: 20, json: 1000 };
const RUNS = { listed: 8, searched: 500, explained: 3 };
const ROWS_PER_STEP = 1000;
const GROUPS = new Map<string, readonly UploadState[]>([
  ['unfinished', UNFINISHED_STATES],
  ['paused', ['pause']],
  ['stored', ['succeed']],
  ['failed', ['fail']],
  ['cancelled', ['cancel']],
]);

interface Flags {
  readonly only?: readonly UploadState[];
  readonly last?: number;
  readonly all?: boolean;
  readonly uploads?: boolean;
  readonly summary?: boolean;
}

export function define(command: Command, session: Session): void {
  command
    .description(
      'List the latest runs, with the cause and the remedy of those that need attention. Then come the ' +
        'latest uploads and trees, the leases and the vaults. With an id, explain one run or upload.',
    )
    .argument('[id]', RECORD_HELP)
    .option('--only <kind>', `list only ${[...GROUPS.keys()].join(', ')}`, parseGroup)
    .option('--last <n>', 'how many to list (default: 20, or 1000 with --json)', parseCount)
    .option('--all', 'list them all')
    .option('--uploads', 'list the uploads of trees and vaults too, as --json does')
    .option('--summary', 'list none: show only the trouble, the counts and the leases')
    .addHelpText('after', examples('waybill status --only failed', 'waybill status k3xq'))
    .action(session.action(status));
}

async function status(session: Session, id: string | undefined, flags: Flags): Promise<ExitCode> {
  if (id === undefined && !session.hasHome) {
    session.output.printToStderr(
      `There is no home at ${session.home} yet. Make one with: waybill init`,
    );
    return EXIT.done;
  }
  session.requireHome();
  const waybill = await session.open();
  await (id === undefined ? showMany(session, waybill, flags) : showOne(session, waybill, id));
  return EXIT.done;
}

async function showOne({ output }: Session, waybill: Waybill, id: string): Promise<void> {
  const run = await findRun(waybill, id);
  if (run) return showRun(output, waybill, run);
  const recorded = await waybill.status(id);
  const parent = await runOfUpload(waybill, recorded);
  const upload = withTreeCap(await withCurrentLease(waybill, recorded), parent);
  const explanation = await waybill.history.explain(upload.id);
  const unnamed = await waybill.history.findUnnamed([upload.id]);
  const { verdict, cause, remedy } = explanation;
  const record = { ...uploadRecord(upload), runId: parent?.id, verdict, cause, remedy };
  output.result(
    record,
    ...statusLines(upload, explanation, { run: parent, isUnnamed: unnamed.length > 0 }),
  );
}

async function showRun(output: Output, waybill: Waybill, run: Run): Promise<void> {
  if (!(await findTreeRun(waybill, run.id))) {
    output.result(runRecord(run), ...runLines(run));
    return;
  }
  const explained = await explainTreeRun(waybill, run.id);
  const { verdict, cause, remedy, uploads } = explained;
  const record = {
    ...runRecord(run),
    ...treeRunRecord(explained.run),
    verdict,
    cause,
    remedy,
    uploads,
  };
  output.result(record, ...treeRunLines(explained), ...tallyLines(run));
}

async function showMany(session: Session, waybill: Waybill, flags: Flags): Promise<void> {
  const { output } = session;
  const [counts, unnamed, leases, runs] = await Promise.all([
    waybill.counts(),
    waybill.history.countUnnamed(),
    waybill.health.leases(),
    recentRuns(waybill),
  ]);
  const troubles = openTroubles(runs);
  const listed = flags.only || flags.summary || output.isJson ? [] : runs.slice(-RUNS.listed);
  if (!flags.only) output.print(...leadingLines(listed, troubles));
  if (!flags.summary) await list(session, waybill, flags, listed);
  const vaults = await vaultStatuses(waybill, troubles);
  output.print(countsLine(counts, unnamed), ...leaseLines(leases), ...vaults.lines);
  if (flags.summary) output.record({ counts, leases, vaults: vaults.records });
  else if (output.isJson) output.printToStderr(...leaseLines(leases), ...vaults.lines);
}

async function recentRuns(waybill: Waybill): Promise<Run[]> {
  const runs = [];
  for await (const run of waybill.runs.list({ last: RUNS.searched })) runs.push(run);
  return runs;
}

function leadingLines(runs: readonly Run[], troubles: readonly Run[]): Line[] {
  const more = troubles.length - RUNS.explained;
  const blocks = [
    runTable(runs),
    more > 0 ? [`${pluralize(more, 'earlier run')} had trouble too: waybill runs`] : [],
    ...troubles.slice(-RUNS.explained).map(troubleLines),
  ];
  return blocks.flatMap((lines) => (lines.length > 0 ? [...lines, ''] : []));
}

/** It leaves out the trees that are among the runs `above`. */
async function list(
  { output }: Session,
  waybill: Waybill,
  flags: Flags,
  above: readonly Run[],
): Promise<void> {
  const { only: states, all, last = USUAL_COUNT[output.isJson ? 'json' : 'text'] } = flags;
  // Whoever asks for what went wrong wants to see the uploads of trees too.
  const withParts =
    output.isJson || flags.uploads === true || states?.includes('succeed') === false;
  const selection = { states, withParts };
  const found = all ? null : await latestItems(waybill, selection, last + 1);
  if (found && found.length > last && flags.last === undefined) {
    output.printToStderr(`These are the latest ${last}. For the rest, add --all or --only.`);
  }
  let rows: (UploadStatus | TreeRun)[] = [];
  const printRows = async (): Promise<void> => {
    if (output.isJson) return;
    output.print(...statusTable(rows, await waybill.history.findUnnamed(rows.map(({ id }) => id))));
  };
  for await (const item of found?.slice(-last) ?? allItems(waybill, selection)) {
    if (above.some(({ id }) => id === item.id)) continue;
    if (output.isJson) output.record(await recordOf(waybill, item));
    if (rows.push(item) < ROWS_PER_STEP) continue;
    await printRows();
    rows = [];
    if (!(await output.waitForReader())) return;
  }
  await printRows();
}

async function recordOf(waybill: Waybill, item: UploadStatus | TreeRun): Promise<object> {
  if ('directory' in item) return treeRunRecord(item);
  return uploadRecord(withTreeCap(await withCurrentLease(waybill, item)));
}

/** An upload's own record ends with it, and knows of no later renewal. */
async function withCurrentLease(waybill: Waybill, upload: UploadStatus): Promise<UploadStatus> {
  const { state, storageIndex, leaseExpiresAt, unrenewed } = upload;
  const hasLease = state === 'succeed' && (leaseExpiresAt !== null || unrenewed.length > 0);
  const lease = hasLease && storageIndex !== null && (await waybill.health.leaseOf(storageIndex));
  return lease
    ? { ...upload, leaseExpiresAt: lease.expiresAt, unrenewed: lease.unrenewed }
    : upload;
}

function parseGroup(text: string): readonly UploadState[] {
  const states = GROUPS.get(text);
  if (!states) throw new InvalidArgumentError(`Choose from ${[...GROUPS.keys()].join(', ')}.`);
  return states;
}
