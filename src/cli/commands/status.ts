import { InvalidArgumentError, type Command } from 'commander';
import {
  UNFINISHED_STATES,
  type UploadState,
  type UploadStatus,
  type Waybill,
} from '../../index.js';
import type { TreeRun } from '../../tree/index.js';
import { explainTreeRun } from '../../tree/runs/explain-run.js';
import { runOfUpload, withTreeCap } from '../../tree/runs/run-records.js';
import { examples, ID_HELP, parseCount } from '../arguments.js';
import { EXIT, type ExitCode } from '../exit-codes.js';
import { findRun } from '../find-run.js';
import { countsLine, leaseLines, statusLines, statusTable } from '../print/status.js';
import { runLines, runRecord } from '../print/tree-run.js';
import { uploadRecord } from '../print/upload.js';
import { vaultStatuses } from '../print/vault-status.js';
import type { Session } from '../session.js';
import { allItems, latestItems } from '../status-items.js';

/** However long the queue is, `status` answers at once. */
const USUAL_COUNT = { text: 20, json: 1000 };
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
      'List the latest uploads and trees, with the next lease to expire and the renewals that failed. With ' +
        'an id, show one of them and its cap; if it fell short, the cause and the smallest remedy.',
    )
    .argument('[id]', ID_HELP)
    .option('--only <kind>', `list only ${[...GROUPS.keys()].join(', ')}`, parseGroup)
    .option('--last <n>', 'how many to list (default: 20, or 1000 with --json)', parseCount)
    .option('--all', 'list them all')
    .option('--uploads', 'list the uploads of each tree too, as --json does')
    .option('--summary', 'list none: show only the counts and the leases')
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
  if (run) {
    const explained = await explainTreeRun(waybill, run.id);
    const { verdict, cause, remedy, uploads } = explained;
    output.result({ ...runRecord(run), verdict, cause, remedy, uploads }, ...runLines(explained));
    return;
  }
  const recorded = await waybill.status(id);
  const parent = await runOfUpload(waybill, recorded);
  const upload = withTreeCap(await withCurrentLease(waybill, recorded), parent);
  const explanation = await waybill.history.explain(upload.id);
  const { verdict, cause, remedy } = explanation;
  const record = { ...uploadRecord(upload), runId: parent?.id, verdict, cause, remedy };
  output.result(record, ...statusLines(upload, explanation, parent));
}

async function showMany(session: Session, waybill: Waybill, flags: Flags): Promise<void> {
  const { output } = session;
  const [counts, leases] = await Promise.all([waybill.counts(), waybill.health.leases()]);
  if (!flags.summary) await list(session, waybill, flags);
  const vaults = await vaultStatuses(waybill);
  output.print(countsLine(counts), ...leaseLines(leases), ...vaults.lines);
  if (flags.summary) output.record({ counts, leases, vaults: vaults.records });
  else if (output.isJson) output.printToStderr(...leaseLines(leases), ...vaults.lines);
}

async function list({ output }: Session, waybill: Waybill, flags: Flags): Promise<void> {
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
  for await (const item of found?.slice(-last) ?? allItems(waybill, selection)) {
    if (output.isJson) output.record(await recordOf(waybill, item));
    if (rows.push(item) < ROWS_PER_STEP) continue;
    output.print(...statusTable(rows));
    rows = [];
    if (!(await output.waitForReader())) return;
  }
  output.print(...statusTable(rows));
}

async function recordOf(waybill: Waybill, item: UploadStatus | TreeRun): Promise<object> {
  if ('directory' in item) return runRecord(item);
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
