import type { Command } from 'commander';
import { formatBytes } from '../../base/format-text.js';
import { parseSize, type GetOptions, type Waybill } from '../../index.js';
import { badUsage, CAP_HELP, examples, parsePath, STANDARD_STREAM } from '../arguments.js';
import { EXIT, type ExitCode } from '../exit-codes.js';
import type { ProgressState } from '../print/progress-bar.js';
import { restoredLines } from '../print/tree.js';
import { fractionOf } from '../print/upload-meter.js';
import { capOf, resolveEntry } from '../resolve-cap.js';
import type { Session } from '../session.js';
import {
  addAtOption,
  addLimitOptions,
  addTimeoutOption,
  pacingOf,
  type AtFlag,
  type LimitFlags,
  type PacingFlags,
} from '../shared-options.js';

interface Flags extends PacingFlags, LimitFlags, AtFlag {
  readonly recursive?: boolean;
  readonly owners: boolean;
  readonly offset?: number;
  readonly length?: number;
}

export function define(command: Command, session: Session): void {
  command
    .description(
      'Restore a file. Every byte is verified before it is written, and the file gets its name ' +
        'only when it is whole. The same command again goes on with a restore that was stopped. ' +
        'The cap and the list of servers are all that it takes.',
    )
    .argument('<cap>', CAP_HELP)
    .argument('<out>', 'the file to make or replace; - is standard output', parsePath)
    .option('-r, --recursive', 'restore a tree into the directory <out>')
    .option('--no-owners', "ignore a tree's owners, and its setuid and setgid files' bits")
    .option('--offset <bytes>', 'start at this byte', parseSize)
    .option('--length <bytes>', 'stop after so many bytes', parseSize);
  addTimeoutOption(addLimitOptions(addAtOption(command)))
    .addHelpText(
      'after',
      examples(
        'waybill get URI:CHK:… photo.jpg',
        'waybill get -r URI:DIR2-CHK:… restored',
        'waybill get URI:DIR2-CHK:…/taxes/2029.pdf 2029.pdf',
        'waybill get URI:CHK:… - --length 1KiB | file -',
      ),
    )
    .action(session.action(get));
}

async function get(session: Session, given: string, out: string, flags: Flags): Promise<ExitCode> {
  if (out === STANDARD_STREAM) session.output.reserveForData();
  const isContentOnly = out === STANDARD_STREAM || (flags.offset ?? flags.length) !== undefined;
  if (flags.recursive && isContentOnly) {
    throw badUsage(
      'A tree is restored whole, into a directory. Leave out "-", --offset and --length.',
    );
  }
  const waybill = await session.open(pacingOf(flags));
  const found = await resolveEntry(session, waybill, given, flags.at);
  const isLeaf = typeof found !== 'string' && found.type !== 'directory';
  if (isContentOnly || !(flags.recursive === true || isLeaf)) {
    return restoreFile(session, waybill, capOf(found), out, flags);
  }
  const { restoreTree } = await import('./get-tree.js');
  return restoreTree(session, waybill, found, out, flags);
}

async function restoreFile(
  session: Session,
  waybill: Waybill,
  cap: string,
  out: string,
  flags: Flags,
): Promise<ExitCode> {
  const { output, signal } = session;
  const isPiped = out === STANDARD_STREAM;
  let state: ProgressState = { verb: 'Finding shares', subject: out, fraction: null };
  let keptBytes = 0;
  const options: GetOptions = {
    offset: flags.offset,
    length: flags.length,
    signal,
    onKept: (bytes) => (keptBytes = bytes),
    onProgress(progress) {
      const fraction = fractionOf(progress);
      state = { verb: 'Restoring', subject: out, fraction, movedBytes: progress.bytes };
    },
  };
  const restoring = isPiped
    ? output.writeData(waybill.getStream(cap, options))
    : waybill.get(cap, out, options).then(({ bytes }) => bytes);
  const bytes = await output.progress.during(restoring, () => state);
  output.record({ ok: true, path: out, bytes, keptBytes, error: null });
  if (!isPiped) output.note(...restoredLines(`${out} (${formatBytes(bytes)})`, keptBytes, true));
  return EXIT.done;
}
