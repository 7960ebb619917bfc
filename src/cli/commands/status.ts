import { InvalidArgumentError, type Command } from 'commander';
import type { UploadState, UploadStatus, Waybill } from '../../index.js';
import { examples, ID_HELP, parseCount } from '../arguments.js';
import { EXIT, type ExitCode } from '../exit-codes.js';
import { countsLine, statusLines, uploadTable } from '../print/status.js';
import { uploadRecord } from '../print/upload.js';
import type { Session } from '../session.js';

/** However long the queue is, `status` answers at once. */
const USUAL_COUNT = { text: 20, json: 1000 };
const ROWS_AT_A_TIME = 1000;
const LIVE = ['prepare', 'query', 'place', 'allocate', 'transfer', 'retry', 'release'] as const;
const GROUPS = new Map<string, readonly UploadState[]>([
  ['unfinished', [...LIVE, 'pause']],
  ['paused', ['pause']],
  ['stored', ['succeed']],
  ['failed', ['fail']],
  ['cancelled', ['cancel']],
]);

interface Flags {
  readonly only?: readonly UploadState[];
  readonly last?: number;
  readonly all?: boolean;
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
    .addHelpText('after', examples('waybill status --only failed', 'waybill status k3xq'))
    .action(session.action(status));
}

async function status(session: Session, id: string | undefined, flags: Flags): Promise<ExitCode> {
  const waybill = await session.open();
  await (id === undefined ? showMany(session, waybill, flags) : showOne(session, waybill, id));
  return EXIT.done;
}

async function showOne({ output }: Session, waybill: Waybill, id: string): Promise<void> {
  const upload = await waybill.status(id);
  const explanation = await waybill.history.explain(upload.id);
  const { verdict, cause, remedy } = explanation;
  const record = { ...uploadRecord(upload), verdict, cause, remedy };
  output.result(record, ...statusLines(upload, explanation));
}

async function showMany(session: Session, waybill: Waybill, flags: Flags): Promise<void> {
  const { output, signal } = session;
  const { only: states, all, last = USUAL_COUNT[output.isJson ? 'json' : 'text'] } = flags;
  const uploads = all ? waybill.uploads({ states }) : await latest(waybill, states, last);
  let [rows, shown]: [UploadStatus[], number] = [[], 0];
  for await (const upload of uploads) {
    shown++;
    if (output.isJson) output.record(uploadRecord(upload));
    else rows.push(upload);
    if (shown % ROWS_AT_A_TIME > 0) continue;
    output.print(...uploadTable(rows));
    rows = [];
    if (signal.aborted || !(await output.isWanted())) return;
  }
  const counts = await waybill.counts();
  output.print(...uploadTable(rows), ...(shown > 0 ? [''] : []), countsLine(counts));
  const listable = (states ?? [...new Set([...GROUPS.values()].flat())]).map((s) => counts[s] ?? 0);
  if (shown < listable.reduce((sum, count) => sum + count, 0) && flags.last === undefined && !all) {
    output.tell(`These are the latest ${shown}. For the rest, add --all or --only.`);
  }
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
