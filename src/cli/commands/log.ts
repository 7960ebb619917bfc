import type { Command } from 'commander';
import { formatTime } from '../../base/format-text.js';
import type { LogEntry } from '../../index.js';
import { describeEntry } from '../../postmortem/index.js';
import { badUsage, collect, examples, parseTime, RECORD_HELP } from '../arguments.js';
import { EXIT, type ExitCode } from '../exit-codes.js';
import { findRun } from '../find-run.js';
import { auditLine, serverEventLine } from '../print/audit.js';
import { toned, type Line } from '../print/text.js';
import type { Session } from '../session.js';

interface Flags {
  readonly server?: string;
  readonly type?: string[];
  readonly since?: number;
  readonly until?: number;
  readonly follow?: boolean;
  readonly trims?: boolean;
}

export function define(command: Command, session: Session): void {
  command
    .description(
      "Show an upload's timeline: each request, answer, latency, decision and change of state. " +
        "For a run, show its audit. With --server and no id, show that server's history. " +
        'A time is a date, a date and a time, or an age such as 2h.',
    )
    .argument('[id]', RECORD_HELP)
    .option('--server <id>', "only this server's requests and answers")
    .option('--type <types>', 'only these events, such as planned or asked,answered', collect)
    .option('--since <time>', 'only events from this time on', parseTime)
    .option('--until <time>', 'only events up to this time', parseTime)
    .option('-f, --follow', 'go on for as long as a process is running the upload')
    .option('--trims', 'instead, the surplus copies that this repair, or every repair, gave up')
    .addHelpText('after', examples('waybill log --server usb --since 7d', 'waybill log k3xq -f'))
    .action(session.action(log));
}

async function log(session: Session, id: string | undefined, options: Flags): Promise<ExitCode> {
  const { signal } = session;
  const { trims, ...flags } = options;
  if (trims) return logTrims(session, id);
  if (id === undefined) return logServer(session, flags);
  session.requireHome();
  const waybill = await session.open();
  const run = await findRun(waybill, id);
  if (run) {
    refuseUploadFlags(flags);
    return printAll(session, waybill.runs.log(run.id, flags), (entry) => [auditLine(entry)]);
  }
  const type = flags.type?.flatMap((list) => list.split(',').map((name) => name.trim()));
  return printAll(session, waybill.history.log(id, { ...flags, type, signal }), linesOf);
}

async function logServer(session: Session, flags: Flags): Promise<ExitCode> {
  const { server, since, until } = flags;
  if (server === undefined) {
    throw badUsage(
      'Give the id of a run or an upload, or --server ID. "waybill status" lists the runs.',
    );
  }
  refuseUploadFlags(flags);
  session.requireHome();
  const { runs } = await session.open();
  return printAll(session, runs.serverLog(server, { since, until }), (event) => [
    serverEventLine(event),
  ]);
}

function refuseUploadFlags({ type, follow }: Flags): void {
  if (type || follow) throw badUsage(`${type ? '--type' : '--follow'} needs the id of an upload.`);
}

async function printAll<Entry extends object>(
  { output }: Session,
  entries: AsyncIterable<Entry>,
  linesOfEntry: (entry: Entry) => Line[],
): Promise<ExitCode> {
  let isEmpty = true;
  for await (const entry of entries) {
    if (output.isJson) output.record(entry);
    else output.print(...linesOfEntry(entry));
    isEmpty = false;
    if (!(await output.waitForReader())) break;
  }
  if (isEmpty) output.note('No event matches.');
  return EXIT.done;
}

async function logTrims(session: Session, id: string | undefined): Promise<ExitCode> {
  const { output } = session;
  session.requireHome();
  let isEmpty = true;
  for await (const trim of (await session.open()).history.trims(id)) {
    const copies = trim.surplus.map(({ server, share, outcome, message = '' }) =>
      `  share ${share} on ${server} was surplus: ${outcome} ${message}`.trimEnd(),
    );
    const heading = `${formatTime(trim.time)} repair ${trim.id} trimmed ${trim.storageIndex}`;
    output.result(trim, heading, ...copies);
    isEmpty = false;
    if (!(await output.waitForReader())) break;
  }
  if (isEmpty) output.note('No copy was trimmed.');
  return EXIT.done;
}

function linesOf(entry: LogEntry): Line[] {
  const isTrouble =
    entry.type === 'faulted' ||
    entry.unanswered !== undefined ||
    (entry.type === 'answered' && entry.status !== 'ok');
  const tone = isTrouble ? 'warn' : entry.type === 'planned' ? 'strong' : null;
  return describeEntry(entry).map((line) => (tone ? toned(tone, line) : line));
}
