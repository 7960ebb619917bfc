import { Option, type Command } from 'commander';
import {
  replayAnyExport,
  reportExport,
  type ReplayResult,
  type RunReplayResult,
} from '../../postmortem/index.js';
import { findTreeRun } from '../../tree/runs/explain-run.js';
import { reportTreeRun } from '../../tree/runs/report-run.js';
import { examples, parsePath, RECORD_HELP, STANDARD_STREAM } from '../arguments.js';
import { EXIT, type ExitCode } from '../exit-codes.js';
import { findRun } from '../find-run.js';
import { toned } from '../print/text.js';
import { FILE_HELP, recordSource, replayRecord, type RecordSource } from '../record-source.js';
import type { Session } from '../session.js';
import { writeDocument } from '../write-document.js';

interface Flags {
  readonly output: string;
  readonly file?: string;
  readonly anonymize?: boolean;
}

interface Report {
  readonly html: string;
  /** Null for standard input, which cannot be read again, and for a run. */
  readonly replay: (() => Promise<ReplayResult | RunReplayResult>) | null;
}

export function define(command: Command, session: Session): void {
  command
    .description(
      'Draw a run or an upload as one HTML file that needs no network: the outcome and its cause, ' +
        'and a lane for each server. A run shows its uploads and commits, and those that had ' +
        'trouble. An upload shows its shares at any event that you step to.',
    )
    .argument('[id]', RECORD_HELP)
    .requiredOption('-o, --output <file>', 'where to write it; - is standard output', parsePath)
    .option('--file <export>', FILE_HELP, parsePath)
    .addOption(new Option('--anonymize', 'replace paths, hosts and server names').conflicts('file'))
    .addHelpText(
      'after',
      examples(
        'waybill report k3xq -o upload.html',
        'waybill report --file upload.jsonl -o upload.html',
      ),
    )
    .action(session.action(report));
}

async function report(session: Session, id: string | undefined, flags: Flags): Promise<ExitCode> {
  const { output, io } = session;
  const { output: path, file, anonymize } = flags;
  if (path === STANDARD_STREAM) output.reserveForData();
  const { html, replay } = await draw(session, recordSource(id, file, io), anonymize);
  await writeDocument(session, path, [html]);
  if (output.isJson) output.record({ ...(replay && replayRecord(await replay())), path });
  if (path !== STANDARD_STREAM) {
    output.note([toned('good', 'Wrote '), `${path}. Open it in a browser.`]);
  }
  return EXIT.done;
}

async function draw(session: Session, source: RecordSource, anonymize?: boolean): Promise<Report> {
  if ('file' in source) {
    const { file } = source;
    const replay = typeof file === 'string' ? () => replayAnyExport(file) : null;
    return { html: await reportExport(file), replay };
  }
  session.requireHome();
  const waybill = await session.open();
  const { history } = waybill;
  const run = await findRun(waybill, source.id);
  if (run) {
    const isTree = (await findTreeRun(waybill, run.id)) !== undefined;
    const drawing = isTree
      ? reportTreeRun(waybill, run.id, anonymize)
      : waybill.runs.report(run.id, { anonymize });
    return { html: await drawing, replay: null };
  }
  const html = await history.report(source.id, { anonymize });
  return { html, replay: () => history.replay(source.id) };
}
