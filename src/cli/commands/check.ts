import { Option, type Command } from 'commander';
import type { FileHealth, Waybill } from '../../index.js';
import { walkTreeFiles } from '../../tree/index.js';
import { CAP_HELP, examples } from '../arguments.js';
import { reportDraining } from '../check-removal.js';
import { EXIT, type ExitCode } from '../exit-codes.js';
import {
  checkScope,
  runHealthCommand,
  type HealthCommand,
  type HealthFlags,
} from '../health-command.js';
import { holdingLines, verdictLine } from '../print/health.js';
import { problemLines, problemRecord } from '../print/problem.js';
import { resolveCap } from '../resolve-cap.js';
import type { Session } from '../session.js';
import {
  addLimitOptions,
  addTimeoutOption,
  limitsOf,
  pacingOf,
  type PacingFlags,
} from '../shared-options.js';

interface Flags extends HealthFlags, PacingFlags {
  readonly verify?: boolean;
  readonly verifyCap?: boolean;
}

export function define(command: Command, session: Session): void {
  const printing = 'only print the verify cap, which can check, repair and renew, but not read';
  command
    .description(
      'Ask every server what it holds of a file. It is healthy if all its shares are present and ' +
        'its happiness is enough; otherwise the exit code is 4. A verify cap will do.',
    )
    .argument('[cap]', CAP_HELP)
    .option('--verify', 'read and check every byte; a corrupt share counts as absent')
    .option('-r, --recursive', 'check a directory and all that is in it')
    .option('--all', 'check every file that the journal knows, the most endangered first')
    .addOption(new Option('--verify-cap', printing).conflicts(['all', 'verify']));
  addTimeoutOption(addLimitOptions(command))
    .addHelpText('after', examples('waybill check --verify URI:CHK:…', 'waybill check --all'))
    .action(session.action(check));
}

async function check(session: Session, cap: string | undefined, flags: Flags): Promise<ExitCode> {
  checkScope(cap, flags);
  const waybill = await session.open(pacingOf(flags));
  if (flags.verifyCap && cap !== undefined) {
    return printVerifyCaps(session, waybill, await resolveCap(session, waybill, cap), flags);
  }
  const { verify } = flags;
  const command: HealthCommand<FileHealth> = {
    verb: verify ? 'Verifying' : 'Checking',
    successWord: 'healthy',
    verify,
    one: (file, options) => waybill.health.check(file, options),
    many: (files, options) => waybill.health.checkFiles(files, options),
    codeOf: ({ healthy }) => (healthy ? EXIT.done : EXIT.unhealthy),
    needsAttention: ({ healthy, corrupt }) => !healthy || corrupt.length > 0,
    headline: (health) => [verdictLine(health)],
    details: holdingLines,
  };
  const code = await runHealthCommand(session, waybill, command, cap, flags);
  if (flags.all) await reportDraining(session, waybill, verify);
  return code;
}

async function printVerifyCaps(
  { output, signal }: Session,
  waybill: Waybill,
  cap: string,
  flags: Flags,
): Promise<ExitCode> {
  const verifyCap = waybill.health.verifyCap(cap);
  if (!flags.recursive) {
    output.result({ verifyCap }, ...(verifyCap === null ? [] : [verifyCap]));
    if (verifyCap === null) output.note('This cap holds its whole file, so it has no verify cap.');
    return EXIT.done;
  }
  const files = walkTreeFiles(waybill, cap, { ...limitsOf(flags), signal });
  let code: ExitCode = EXIT.done;
  for await (const { path, verifyCap, error } of files) {
    const record = { path, verifyCap, error: error && problemRecord(error) };
    output.result(record, ...(verifyCap === null ? [] : [verifyCap]));
    if (!error) continue;
    output.printToStderr(...problemLines(error, path));
    code = EXIT.someFailed;
  }
  return code;
}
