import { InvalidArgumentError, type Command } from 'commander';
import {
  UNFINISHED_STATES,
  type UploadState,
  type UploadStatus,
  type Waybill,
} from '../../index.js';
import { examples, ID_HELP, parseCount } from '../arguments.js';
import { EXIT, type ExitCode } from '../exit-codes.js';
import { countsLine, leaseLines, statusLines, uploadTable } from '../print/status.js';
import { uploadRecord } from '../print/upload.js';
import type { Session } from '../session.js';
import { vaultStatuses } from '../vault-upkeep.js';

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
  readonly summary?: boolean;
}

export function define(command: Command, session: Session): void {
  command
    .description(
      'List the latest uploads, with the next lease to expire and the renewals that failed. With ' +
        'an id, show one upload and its cap; if it fell short, the cause and the smallest remedy.',
    )
    .argument('[id]', ID_HELP)
    .option('--only <kind>', `list only ${[...GROUPS.keys()].join(', ')}`, parseGroup)
    .option('--last <n>', 'how many to list (default: 20, or 1000 with --json)', parseCount)
    .option('--all', 'list them all')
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
  const upload = await withCurrentLease(waybill, await waybill.status(id));
  const explanation = await waybill.history.explain(upload.id);
  const { verdict, cause, remedy } = explanation;
  const record = { ...uploadRecord(upload), verdict, cause, remedy };
  output.result(record, ...statusLines(upload, explanation));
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
  const found = all ? null : await latest(waybill, states, last + 1);
  if (found && found.length > last && flags.last === undefined) {
    output.printToStderr(`These are the latest ${last}. For the rest, add --all or --only.`);
  }
  let rows: UploadStatus[] = [];
  for await (const upload of found?.slice(-last) ?? waybill.uploads({ states })) {
    if (output.isJson) output.record(uploadRecord(await withCurrentLease(waybill, upload)));
    if (rows.push(upload) < ROWS_PER_STEP) continue;
    output.print(...uploadTable(rows));
    rows = [];
    if (!(await output.waitForReader())) return;
  }
  output.print(...uploadTable(rows));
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

/** Oldest first, so that the newest is nearest to the prompt. */
async function latest(
  waybill: Waybill,
  states: readonly UploadState[] | undefined,
  count: number,
): Promise<UploadStatus[]> {
  const found: UploadStatus[] = [];
  for await (const upload of waybill.uploads({ states, order: 'newest' })) {
    if (found.push(upload) === count) break;
  }
  return found.reverse();
}

function parseGroup(text: string): readonly UploadState[] {
  const states = GROUPS.get(text);
  if (!states) throw new InvalidArgumentError(`Choose from ${[...GROUPS.keys()].join(', ')}.`);
  return states;
}
