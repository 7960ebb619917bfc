import type { Command } from 'commander';
import { formatTime } from '../../base/format-text.js';
import type { LogEntry } from '../../index.js';
import { describeEntry } from '../../postmortem/index.js';
import { badUsage, collect, examples, ID_HELP, parseTime } from '../arguments.js';
import { EXIT, type ExitCode } from '../exit-codes.js';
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
        'A time is a date, a date and a time, or an age such as 2h.',
    )
    .argument('[id]', ID_HELP)
    .option('--server <id>', "only this server's requests and answers")
    .option('--type <types>', 'only these events, such as planned or asked,answered', collect)
    .option('--since <time>', 'only events from this time on', parseTime)
    .option('--until <time>', 'only events up to this time', parseTime)
    .option('-f, --follow', 'go on for as long as a process is running the upload')
    .option('--trims', 'instead, the surplus copies that this repair, or every repair, gave up')
    .addHelpText(
      'after',
      examples('waybill log k3xq --server usb --since 2h', 'waybill log k3xq -f'),
    )
    .action(session.action(log));
}

async function log(session: Session, id: string | undefined, options: Flags): Promise<ExitCode> {
  const { output, signal } = session;
  const { trims, ...flags } = options;
  if (trims) return logTrims(session, id);
  if (id === undefined) throw badUsage('Give the id of an upload. "waybill status" lists them.');
  session.requireHome();
  const { history } = await session.open();
  const type = flags.type?.flatMap((list) => list.split(',').map((name) => name.trim()));
  let isEmpty = true;
  for await (const entry of history.log(id, { ...flags, type, signal })) {
    if (output.isJson) output.record(entry);
    else output.print(...linesOf(entry));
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
