import type { Command } from 'commander';
import { formatBytes, pluralize } from '../../base/format-text.js';
import type { Progress, RepairResult } from '../../index.js';
import { CAP_HELP, examples } from '../arguments.js';
import { reportDraining } from '../check-removal.js';
import { EXIT, exitCodeOf, type ExitCode } from '../exit-codes.js';
import {
  checkScope,
  runHealthCommand,
  type HealthCommand,
  type HealthFlags,
} from '../health-command.js';
import { holdingLines, verdictLine } from '../print/health.js';
import { messageLines, toned, type Line } from '../print/text.js';
import { progressStateOf } from '../print/upload-meter.js';
import type { Session } from '../session.js';
import {
  addLimitOptions,
  addPacingOptions,
  pacingOf,
  type PacingFlags,
} from '../shared-options.js';

interface Flags extends HealthFlags, PacingFlags {
  readonly verify?: boolean;
  readonly trim?: boolean;
}

export function define(command: Command, session: Session): void {
  command
    .description(
      'Rebuild missing shares from the good ones, and spread crowded ones, with as few bytes as ' +
        'will do. It needs no source file, and a verify cap will do. It exits 4 if the file is ' +
        'still unhealthy.',
    )
    .argument('[cap]', CAP_HELP)
    .option('--verify', 'read and check every byte first, and replace corrupt shares')
    .option('--trim', 'also remove surplus copies, and the shares on draining servers')
    .option('-r, --recursive', 'repair a directory and all that is in it')
    .option('--all', 'repair every file that the journal knows, the most endangered first');
  addPacingOptions(addLimitOptions(command))
    .addHelpText('after', examples('waybill repair --verify URI:CHK:…', 'waybill repair --all'))
    .action(session.action(repair));
}

async function repair(session: Session, cap: string | undefined, flags: Flags): Promise<ExitCode> {
  checkScope(cap, flags);
  const waybill = await session.open(pacingOf(flags));
  const { verify, trim } = flags;
  let latest: Progress | undefined;
  waybill.on('progress', (progress) => (latest = progress));
  waybill.on('result', () => (latest = undefined));
  const command: HealthCommand<RepairResult> = {
    verb: 'Repairing',
    successWord: 'healthy',
    verify,
    trim,
    one: (file, options) => waybill.health.repair(file, options),
    many: (files, options) => waybill.health.repairFiles(files, options),
    codeOf,
    needsAttention: (result) => !result.healthy || hasChanged(result) || !!result.trimProblem,
    headline: (result) => [
      ...workLines(result),
      ...trimLines(result),
      verdictLine(result),
      ...obstacleLines(result),
    ],
    details: holdingLines,
    measure: () => (latest ? progressStateOf('', latest) : null),
  };
  const code = await runHealthCommand(session, waybill, command, cap, flags);
  if (flags.all) await reportDraining(session, waybill, verify);
  return code;
}

function codeOf({ healthy, paused, error }: RepairResult): ExitCode {
  if (paused) return EXIT.paused;
  return healthy ? exitCodeOf(error) : EXIT.unhealthy;
}

function hasChanged({ placed, removed, trimmed, bytesSent }: RepairResult): boolean {
  return placed.length + removed.length + trimmed.length + bytesSent > 0;
}

function workLines(result: RepairResult): Line[] {
  const { id, placed, removed, bytesSent, before, happiness } = result;
  if (!hasChanged(result)) return ['Nothing was sent or changed.'];
  if (placed.length + removed.length + bytesSent === 0) return [];
  const work = [`${pluralize(placed.length, 'share')} (sent ${formatBytes(bytesSent)})`];
  if (removed.length > 0) work.push(`removed ${pluralize(removed.length, 'corrupt share')}`);
  const gain = `happiness was ${before.happiness}, and is ${happiness}.`;
  const summary = `${work.join(', ')}: ${gain}`;
  return [[toned('good', 'Placed '), summary, toned('faint', id ? ` [${id}]` : '')]];
}

function trimLines(result: RepairResult): Line[] {
  const { id, trimmed, freedBytes, releasedBytes, hiddenBytes, trimProblem } = result;
  const problems = trimProblem ? [toned('warn', trimProblem)] : [];
  if (trimmed.length === 0) return problems;
  const released = releasedBytes > 0 ? `, and no longer renews ${formatBytes(releasedBytes)}` : '';
  const hidden = hiddenBytes ? `, and hid ${formatBytes(hiddenBytes)} in a versioned bucket` : '';
  const summary = `${pluralize(trimmed.length, 'surplus share')}: freed ${formatBytes(freedBytes)}${released}${hidden}.`;
  return [[toned('good', 'Trimmed '), summary, toned('faint', ` [${id}]`)], ...problems];
}

/** The error may begin with the verdict, which has just been printed. */
function obstacleLines({ error, message }: RepairResult): Line[] {
  return error ? messageLines([], error.message.replace(message, '').trim()) : [];
}
