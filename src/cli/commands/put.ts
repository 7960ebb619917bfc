import type { Command } from 'commander';
import { stat } from 'node:fs/promises';
import { initTrial, type Upload, type Waybill } from '../../index.js';
import {
  addPacingOptions,
  addShareOptions,
  badUsage,
  examples,
  pacingOf,
  parsePath,
  sharesOf,
  STANDARD_STREAM,
  type PacingFlags,
  type ShareFlags,
} from '../arguments.js';
import { awaitUploads, conclude } from '../await-uploads.js';
import type { ExitCode } from '../exit-codes.js';
import { UploadMeter } from '../print/upload-meter.js';
import type { Session } from '../session.js';

interface Flags extends PacingFlags, ShareFlags {
  readonly trial?: boolean;
  readonly label?: string;
}

export function define(command: Command, session: Session): void {
  command
    .description(
      'Upload files, and print their caps in the same order. A cap finds, decrypts and verifies ' +
        'its file: keep it safe. Ctrl-C pauses, and the same command again goes on, after a crash too.',
    )
    .argument('<path...>', 'files to upload; - is standard input')
    .option('--trial', 'use ten folders inside the home as the grid')
    .option('--label <name>', 'what to call the upload in "status" (default: its path)');
  addPacingOptions(addShareOptions(command))
    .addHelpText(
      'after',
      examples(
        'waybill put --trial photo.jpg',
        'waybill put --limit 2MiB/s *.iso',
        'pg_dump shop | waybill put --label shop.sql -',
      ),
    )
    .action(session.action(put));
}

async function put(session: Session, given: string[], flags: Flags): Promise<ExitCode> {
  const paths = given.map(parsePath);
  if (paths.filter((path) => path === STANDARD_STREAM).length > 1) {
    throw badUsage('Standard input can be read only once. Give "-" once.');
  }
  const waybill = await openFor(session, flags);
  const meter = new UploadMeter(waybill);
  const errands = paths.map((path) => ({
    path,
    upload: begin(session, waybill, meter, path, flags),
  }));
  return conclude(session, await awaitUploads(session, waybill, meter, errands));
}

async function openFor(session: Session, flags: Flags): Promise<Waybill> {
  const options = { ...pacingOf(flags), shares: sharesOf(flags) };
  if (!flags.trial) return session.openGrid(options);
  const { folder } = await initTrial(session.home);
  session.output.warn(
    `This is a trial, and no backup: one disk holds all ten folders, in ${folder}. ` +
      'For a real grid, see "waybill init --help".',
  );
  return session.open(options);
}

async function begin(
  { io, output, signal }: Session,
  waybill: Waybill,
  meter: UploadMeter,
  path: string,
  { label }: Flags,
): Promise<Upload> {
  if (path === STANDARD_STREAM) {
    return waybill.put({ stream: io.stdin(), label: label ?? '(standard input)', signal });
  }
  const upload = await waybill.put({ path, label });
  if (output.progress.isVisible) {
    await meter.expect(upload.id, (await stat(path).catch(() => undefined))?.size ?? 0);
  }
  return upload;
}
