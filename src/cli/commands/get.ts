import type { Command } from 'commander';
import { parseSize, type GetOptions } from '../../index.js';
import {
  addTimeoutOption,
  examples,
  pacingOf,
  parsePath,
  STANDARD_STREAM,
  type PacingFlags,
} from '../arguments.js';
import { EXIT, type ExitCode } from '../exit-codes.js';
import type { Stride } from '../print/progress-bar.js';
import { toned } from '../print/text.js';
import { fractionOf } from '../print/upload-meter.js';
import { formatBytes } from '../print/wording.js';
import type { Session } from '../session.js';

interface Flags extends PacingFlags {
  readonly offset?: number;
  readonly length?: number;
}

export function define(command: Command, session: Session): void {
  command
    .description(
      'Restore a file. Every byte is verified before it is written, and the file gets its name ' +
        'only when it is whole. The cap and the list of servers are all that it takes.',
    )
    .argument('<cap>', 'what "waybill put" printed')
    .argument('<out>', 'the file to make or replace; - is standard output', parsePath)
    .option('--offset <bytes>', 'start at this byte', parseSize)
    .option('--length <bytes>', 'stop after so many bytes', parseSize);
  addTimeoutOption(command)
    .addHelpText(
      'after',
      examples('waybill get URI:CHK:… photo.jpg', 'waybill get URI:CHK:… - --length 1KiB | file -'),
    )
    .action(session.action(get));
}

async function get(session: Session, cap: string, out: string, flags: Flags): Promise<ExitCode> {
  const { output, signal } = session;
  const isPiped = out === STANDARD_STREAM;
  if (isPiped) output.reserveForData();
  const waybill = await session.open(pacingOf(flags));
  let stride: Stride = { verb: 'Finding shares', subject: out, fraction: null };
  const options: GetOptions = {
    ...{ offset: flags.offset, length: flags.length, signal },
    onProgress(progress) {
      const fraction = fractionOf(progress);
      stride = { verb: 'Restoring', subject: out, fraction, movedBytes: progress.bytes };
    },
  };
  const restoring = isPiped
    ? output.pour(waybill.getStream(cap, options))
    : waybill.get(cap, out, options).then(({ bytes }) => bytes);
  const bytes = await output.progress.during(restoring, () => stride);
  output.record({ ok: true, path: out, bytes, error: null });
  if (!isPiped)
    output.note([toned('good', 'Restored '), `${out} (${formatBytes(bytes)}), verified.`]);
  return EXIT.done;
}
