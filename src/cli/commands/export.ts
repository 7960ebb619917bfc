import type { Command } from 'commander';
import { examples, parsePath, RECORD_HELP, STANDARD_STREAM } from '../arguments.js';
import { EXIT, type ExitCode } from '../exit-codes.js';
import { findRun } from '../find-run.js';
import { toned } from '../print/text.js';
import { replayRecord } from '../record-source.js';
import type { Session } from '../session.js';
import { writeDocument } from '../write-document.js';

interface Flags {
  readonly output?: string;
  readonly anonymize?: boolean;
}

export function define(command: Command, session: Session): void {
  command
    .description(
      'Write a run or an upload as hash-chained JSON Lines, which "waybill replay --file" and "waybill ' +
        'report --file" read on any machine. It holds no cap, key or other secret.',
    )
    .argument('<id>', RECORD_HELP)
    .option('-o, --output <file>', 'where to write it (default: standard output)', parsePath)
    .option('--anonymize', 'replace paths, hosts and server names too')
    .addHelpText('after', examples('waybill export k3xq --anonymize -o upload.jsonl'))
    .action(session.action(exportRecord));
}

async function exportRecord(session: Session, id: string, flags: Flags): Promise<ExitCode> {
  const { output } = session;
  const { output: path = STANDARD_STREAM, anonymize } = flags;
  session.requireHome();
  const waybill = await session.open();
  const records = (await findRun(waybill, id)) ? waybill.runs : waybill.history;
  await writeDocument(session, path, records.export(id, { anonymize }));
  if (path === STANDARD_STREAM) return EXIT.done;
  if (output.isJson) output.record({ ...replayRecord(await records.replay(id)), path });
  const naming = anonymize
    ? 'no secret and no name'
    : 'no secret, but the names of files and servers';
  output.note([toned('good', 'Wrote '), `${path}. It holds ${naming}.`]);
  return EXIT.done;
}
