import type { Command } from 'commander';
import { parseDuration, parsePeriod } from '../../index.js';
import { maintain, type MaintenanceProgress } from '../../maintenance/index.js';
import { examples } from '../arguments.js';
import type { ExitCode } from '../exit-codes.js';
import { limitHeapGrowth } from '../heap-growth.js';
import { exitCodeOfVerdict, verdictLines, workLine } from '../print/health-report.js';
import type { ProgressState } from '../print/progress-bar.js';
import type { Session } from '../session.js';
import { addPacingOptions, pacingOf, type PacingFlags } from '../shared-options.js';

const VERBS: Record<MaintenanceProgress['step'], string> = {
  servers: 'Asking the servers',
  heads: 'Reading the vaults',
  check: 'Checking',
  repair: 'Repairing',
  renew: 'Renewing',
  scrub: 'Reading back',
  trim: 'Trimming',
  collect: 'Collecting',
  prune: 'Pruning',
};

interface Flags extends PacingFlags {
  readonly scrubEvery?: number;
  readonly maxTime?: number;
  readonly dryRun?: boolean;
  readonly forgetLost?: boolean;
}

export function define(command: Command, session: Session): void {
  command
    .description(
      'Do all the upkeep that is due: see to the heads of vaults, check, repair, renew, read back a ' +
        'slice of the shares, trim, collect and prune. Run it every day. It exits as "health" does.',
    )
    .option(
      '--scrub-every <age>',
      "read every share back once in this time (default: the config's, or 30d)",
      parsePeriod,
    )
    .option('--max-time <age>', 'stop after this time; the next run goes on', parseDuration)
    .option('-n, --dry-run', 'only check, and say what else is due')
    .option('--forget-lost', 'give up the files outside vaults that cannot be restored');
  addPacingOptions(command)
    .addHelpText(
      'after',
      examples(
        'waybill maintain --max-time 4h',
        'waybill maintain --scrub-every 0s    # read everything back now',
      ),
    )
    .action(session.action(run));
}

async function run(session: Session, flags: Flags): Promise<ExitCode> {
  const { output, signal } = session;
  const { scrubEvery: scrubEveryMs, maxTime: maxTimeMs, dryRun, forgetLost } = flags;
  session.requireHome();
  const waybill = await session.open(pacingOf(flags));
  limitHeapGrowth();
  let progress: MaintenanceProgress | undefined;
  const maintaining = maintain(waybill, {
    scrubEveryMs,
    maxTimeMs,
    dryRun,
    forgetLost,
    signal,
    onProgress: (latest) => (progress = latest),
  });
  const result = await output.progress.during(maintaining, () => barOf(progress));
  output.result(result, workLine(result), ...verdictLines(result, { problems: 5, names: 5 }));
  return exitCodeOfVerdict(result);
}

function barOf(progress: MaintenanceProgress | undefined): ProgressState | null {
  if (!progress) return null;
  const { step, files, totalFiles } = progress;
  if (totalFiles === null) return { verb: VERBS[step], subject: '', fraction: null };
  return {
    verb: VERBS[step],
    subject: `${files} of ${totalFiles} files`,
    fraction: files / totalFiles,
  };
}
