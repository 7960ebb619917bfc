import type { Command } from 'commander';
import { examples, ID_HELP, parsePath, STANDARD_STREAM } from '../arguments.js';
import { EXIT, type ExitCode } from '../exit-codes.js';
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
      'Write one upload as hash-chained JSON Lines, which "waybill replay --file" and "waybill ' +
        'report --file" read on any machine. It holds no cap, key or other secret.',
    )
    .argument('<id>', ID_HELP)
    .option('-o, --output <file>', 'where to write it (default: standard output)', parsePath)
    .option('--anonymize', 'replace paths, hosts and server names too')
    .addHelpText('after', examples('waybill export k3xq --anonymize -o upload.jsonl'))
    .action(session.action(exportUpload));
}

async function exportUpload(session: Session, id: string, flags: Flags): Promise<ExitCode> {
  const { output } = session;
  const { output: path = STANDARD_STREAM, anonymize } = flags;
  session.requireHome();
  const { history } = await session.open();
  await writeDocument(session, path, history.export(id, { anonymize }));
  if (path === STANDARD_STREAM) return EXIT.done;
  if (output.isJson) output.record({ ...replayRecord(await history.replay(id)), path });
  const naming = anonymize
    ? 'no secret and no name'
    : "no secret, but the file's and the servers' names";
  output.note([toned('good', 'Wrote '), `${path}. It holds ${naming}.`]);
  return EXIT.done;
}
