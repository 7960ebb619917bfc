import type { Command } from 'commander';
import type { Run } from '../../index.js';
import { examples, parseCount, parseTime } from '../arguments.js';
import { EXIT, type ExitCode } from '../exit-codes.js';
import { runRecord, runTable } from '../print/run.js';
import type { Session } from '../session.js';

const ROWS_PER_STEP = 1000;

interface Flags {
  readonly since?: number;
  readonly last?: number;
  readonly all?: boolean;
}

export function define(command: Command, session: Session): void {
  command
    .description(
      'List the runs, oldest first: each command and each restic process that reached for a server, ' +
        'with its outcome. "waybill status ID" explains one. No request is sent.',
    )
    .option('--since <time>', 'only from this date, time or age (such as 7d) on', parseTime)
    .option('--last <n>', 'only the latest so many', parseCount)
    .option('--all', 'the runs of "waybill status" too')
    .addHelpText('after', examples('waybill runs --since 7d'))
    .action(session.action(list));
}

async function list(session: Session, flags: Flags): Promise<ExitCode> {
  const { output } = session;
  session.requireHome();
  const { runs } = await session.open();
  let rows: Run[] = [];
  let isEmpty = true;
  for await (const run of runs.list(flags)) {
    isEmpty = false;
    output.record(runRecord(run));
    if (rows.push(run) < ROWS_PER_STEP) continue;
    output.print(...runTable(rows));
    rows = [];
    if (!(await output.waitForReader())) return EXIT.done;
  }
  output.print(...runTable(rows));
  if (isEmpty) {
    output.note(
      flags.since === undefined ? 'There are no runs yet.' : 'There has been no run since then.',
    );
  }
  return EXIT.done;
}
