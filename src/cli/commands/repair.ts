import type { Command } from 'commander';
import type { Progress, RepairResult } from '../../index.js';
import { pluralize, formatBytes } from '../../base/format-text.js';
import { CAP_HELP, examples } from '../arguments.js';
import { EXIT, exitCodeOf, type ExitCode } from '../exit-codes.js';
import {
  checkScope,
  runHealthCommand,
  reportDraining,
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
    .option('-r, --recursive', 'repair a directory and all that is in it')
    .option('--all', 'repair every file that the journal knows, the most endangered first');
  addPacingOptions(addLimitOptions(command))
    .addHelpText('after', examples('waybill repair --verify URI:CHK:…', 'waybill repair --all'))
    .action(session.action(repair));
}

async function repair(session: Session, cap: string | undefined, flags: Flags): Promise<ExitCode> {
  checkScope(cap, flags);
  const waybill = await session.open(pacingOf(flags));
  const { verify } = flags;
  let latest: Progress | undefined;
  waybill.on('progress', (progress) => (latest = progress));
  waybill.on('result', () => (latest = undefined));
  const command: HealthCommand<RepairResult> = {
    verb: 'Repairing',
    successWord: 'healthy',
    verify,
    one: (health, file) => health.repair(file),
    inVault: (vault, options) => vault.repair(options),
    onHead: (vault) => vault.repairHead(),
    all: (options) => waybill.health.repairAll({ ...options, verify }),
    codeOf,
    needsAttention: ({ healthy, placed, removed }) =>
      !healthy || placed.length + removed.length > 0,
    headline: (result) => [workLine(result), verdictLine(result), ...obstacleLines(result)],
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

function workLine({ id, placed, removed, bytesSent, before, happiness }: RepairResult): Line {
  if (placed.length + removed.length + bytesSent === 0) return 'Nothing was sent or changed.';
  const work = [`${pluralize(placed.length, 'share')} (sent ${formatBytes(bytesSent)})`];
  if (removed.length > 0) work.push(`removed ${pluralize(removed.length, 'corrupt share')}`);
  const gain = `happiness was ${before.happiness}, and is ${happiness}.`;
  return [
    toned('good', 'Placed '),
    `${work.join(', ')}: ${gain}`,
    toned('faint', id ? ` [${id}]` : ''),
  ];
}

/** The error may begin with the verdict, which has just been printed. */
function obstacleLines({ error, message }: RepairResult): Line[] {
  return error ? messageLines([], error.message.replace(message, '').trim()) : [];
}
