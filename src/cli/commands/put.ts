import type { Command } from 'commander';
import type { Stats } from 'node:fs';
import { stat } from 'node:fs/promises';
import { ignoreError } from '../../base/ignore-error.js';
import { initTrial, parseDuration, type Upload, type Waybill } from '../../index.js';
import { badUsage, collect, examples, parsePath, STANDARD_STREAM } from '../arguments.js';
import { awaitUploads, printSummary } from '../await-uploads.js';
import { exitCodeOfAll, type ExitCode } from '../exit-codes.js';
import { UploadMeter } from '../print/upload-meter.js';
import { EMPTY_INPUT_WARNING } from '../print/upload.js';
import type { Session } from '../session.js';
import {
  addPacingOptions,
  addShareOptions,
  pacingOf,
  shareOptionsOf,
  type PacingFlags,
  type ShareFlags,
} from '../shared-options.js';
import { requireObjectAddress } from '../vault-address.js';
import type { TreeFlags } from './put-tree.js';

interface Flags extends PacingFlags, ShareFlags, TreeFlags {
  readonly recursive?: boolean;
  readonly trial?: boolean;
  readonly dryRun?: boolean;
  readonly as?: string;
}

const TREE_FLAGS = {
  pack: '--pack',
  exclude: '--exclude',
  excludeFile: '--exclude-file',
  excludeCaches: '--exclude-caches',
  oneFileSystem: '--one-file-system',
  force: '--force',
  dryRun: '--dry-run',
  confirmAfter: '--confirm-after',
  allowEmpty: '--allow-empty',
};

export function define(command: Command, session: Session): void {
  command
    .description(
      'Upload files, and print their caps in the same order. A cap finds, decrypts and verifies ' +
        'its file: keep it safe. Ctrl-C pauses, and the same command again goes on, after a crash too.',
    )
    .argument('<path...>', 'files to upload; - is standard input')
    .option('-r, --recursive', 'store a directory with all that is in it, under one cap')
    .option(
      '--pack',
      'with -r: store small files together; much faster, but not for Tahoe-LAFS to read',
    )
    .option(
      '--exclude <pattern>',
      'with -r: leave out a full path, or what matches as in .gitignore',
      collect,
    )
    .option('--exclude-file <file>', 'with -r: read such patterns from a file, one a line', collect)
    .option('--exclude-caches', 'with -r: leave out what a CACHEDIR.TAG file marks as a cache')
    .option('-x, --one-file-system', 'with -r: do not go into other file systems')
    .option('--force', 'with -r: read every file, even those that look unchanged')
    .option('-n, --dry-run', 'with -r: list what would be read, and store nothing')
    .option(
      '--confirm-after <age>',
      'with -r: confirm unchanged files again (default: 7d)',
      parseDuration,
    )
    .option('--allow-empty', 'with -r: store a directory whose disk is no longer mounted')
    .option('--verify', 'read every share that is on the servers already, and replace bad ones')
    .option(
      '--as <vault:name>',
      'store one path in a vault under this name, in place of what had it',
    )
    .option('--trial', 'use ten folders inside the home as the grid')
    .option('--label <name>', 'what to call the upload or tree in "status" (default: its path)');
  addPacingOptions(addShareOptions(command))
    .addHelpText(
      'after',
      examples(
        'waybill put --trial photo.jpg',
        'waybill put --limit 2MiB/s *.iso',
        "waybill put -r --pack ~/work --exclude node_modules --exclude '*.tmp'",
        'waybill put -r ~/work --as backups:work/monday',
        'set -o pipefail; pg_dump shop | waybill put --label shop.sql -',
      ),
    )
    .action(session.action(put));
}

async function put(session: Session, given: string[], flags: Flags): Promise<ExitCode> {
  const paths = given.map(parsePath);
  if (paths.filter((path) => path === STANDARD_STREAM).length > 1) {
    throw badUsage('Standard input can be read only once. Give "-" once.');
  }
  const [, treeFlag] = Object.entries(TREE_FLAGS).find(([key]) => key in flags) ?? [];
  if (!flags.recursive && treeFlag) throw badUsage(`${treeFlag} applies to a tree. Add -r.`);
  const address = flags.as === undefined ? undefined : requireObjectAddress(flags.as);
  if (address && paths.length > 1) throw badUsage('--as names one object. Give one path.');
  if (flags.dryRun) {
    const waybill = await session.open({ shares: shareOptionsOf(flags) });
    const { previewTrees } = await import('./put-preview.js');
    return previewTrees(session, waybill, paths, address?.vault, flags);
  }
  const waybill = await openFor(session, flags);
  if (address) {
    const [path = ''] = paths;
    const isTree = flags.recursive === true && (await isDirectory(path));
    const { putNamed } = await import('./put-named.js');
    return putNamed(session, waybill, { path, isTree }, address, flags);
  }
  const meter = new UploadMeter(waybill);
  const putFiles = (files: readonly string[]): Promise<ExitCode[]> => {
    const uploads = files.map((path) => ({
      path,
      upload: startUpload(session, waybill, meter, path, flags),
    }));
    return awaitUploads(session, waybill, meter, uploads);
  };
  if (!flags.recursive) return printSummary(session, await putFiles(paths));

  const [{ storeTree }, { putTree }] = await Promise.all([
    import('./put-tree.js'),
    import('../../tree/index.js'),
  ]);
  let codes: ExitCode[] = [];
  let files: string[] = [];
  for (const path of paths) {
    if (!(await isDirectory(path))) files.push(path);
    else {
      codes = codes.concat(
        await putFiles(files),
        await storeTree(session, path, flags, (options) => putTree(waybill, path, options)),
      );
      files = [];
    }
  }
  return exitCodeOfAll(codes.concat(await putFiles(files)));
}

async function openFor(session: Session, flags: Flags): Promise<Waybill> {
  const options = { ...pacingOf(flags), shares: shareOptionsOf(flags) };
  if (!flags.trial) return session.openGrid(options);
  const { folder } = await initTrial(session.home);
  session.output.warn(
    `This is a trial, and no backup: one disk holds all ten folders, in ${folder}. ` +
      'For a real grid, see "waybill init --help".',
  );
  return session.open(options);
}

async function startUpload(
  { io, output, signal }: Session,
  waybill: Waybill,
  meter: UploadMeter,
  path: string,
  { label, verify }: Flags,
): Promise<Upload> {
  if (path === STANDARD_STREAM) {
    const upload = await waybill.put({
      stream: io.stdin(),
      label: label ?? '(standard input)',
      verify,
      signal,
    });
    upload.result
      .then(({ size }) => size === 0 && output.warn(EMPTY_INPUT_WARNING))
      .catch(ignoreError);
    return upload;
  }
  const upload = await waybill.put({ path, label, verify });
  if (output.progress.isVisible) {
    await meter.expect(upload.id, (await statOrUndefined(path))?.size ?? 0);
  }
  return upload;
}

async function isDirectory(path: string): Promise<boolean> {
  return path !== STANDARD_STREAM && (await statOrUndefined(path))?.isDirectory() === true;
}

/** The library reports what is wrong with a path. */
function statOrUndefined(path: string): Promise<Stats | undefined> {
  return stat(path).catch(ignoreError);
}
