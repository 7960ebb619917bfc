import { formatBytes, formatDuration, pluralize } from '../../base/format-text.js';
import type {
  HealthProblem,
  HealthReport,
  HealthVerdict,
  MaintenanceResult,
  ServerHealth,
} from '../../maintenance/index.js';
import { EXIT, type ExitCode } from '../exit-codes.js';
import { table, toned, type Line, type Span, type Tone } from './text.js';
import { localTime, timeFromNow } from './times.js';

const VERDICT_TONES: Record<HealthVerdict, Tone> = {
  safe: 'good',
  degraded: 'warn',
  lost: 'bad',
  unknown: 'warn',
};
const STATE_TONES: Record<ServerHealth['state'], Tone> = {
  ok: 'good',
  away: 'bad',
  full: 'warn',
  draining: 'faint',
  unknown: 'faint',
};

/** How many problems and lost names to show. */
export interface Brevity {
  readonly problems: number;
  readonly names: number;
}

export function exitCodeOfVerdict({ verdict }: HealthReport): ExitCode {
  return verdict === 'safe' ? EXIT.done : EXIT.unhealthy;
}

/** The verdict, what is wrong, what was lost, and the next step. */
export function verdictLines(report: HealthReport, brevity: Brevity): Line[] {
  const { verdict, message, problems, lostNames, nextStep } = report;
  return [
    [toned(VERDICT_TONES[verdict], verdict), ': ', message],
    ...firstOf(problems.map(problemLine), brevity.problems),
    ...firstOf(
      lostNames.map((name) => [toned('bad', '  lost: '), name]),
      brevity.names,
    ),
    ...(nextStep === null ? [] : [['Next: ', toned('strong', nextStep)]]),
  ];
}

export function gridLines({ servers, vaults, files, maintainedAt }: HealthReport): Line[] {
  const head = ['STATE', 'STORED', 'FREE', 'READ BACK', 'LAST VERIFIED', 'SERVER'];
  const vaultLines = vaults.map(({ name, verdict, files: count }): Line => [
    `Vault ${name}: `,
    toned(VERDICT_TONES[verdict], verdict),
    `, in ${pluralize(count, 'file')}.`,
  ]);
  const maintained = maintainedAt === null ? 'never' : timeFromNow(maintainedAt);
  return [
    ...table(servers.map(serverRow), { head, right: [1, 2] }),
    '',
    ...vaultLines,
    `${pluralize(files, 'file')} in all. Last maintained: ${maintained}.`,
  ];
}

/** What a maintenance did, or would do, in a sentence. */
export function workLine(result: MaintenanceResult): string {
  const { outcome, dryRun, checkedFiles } = result;
  if (outcome === 'busy') return 'Another maintenance is running, so this one did nothing.';
  const parts: (readonly [amount: number, done: string, due: string, object: string])[] = [
    [
      result.repairedHeads,
      'repaired',
      'repair',
      `the head of ${pluralize(result.repairedHeads, 'vault')}`,
    ],
    [
      result.repairedFiles,
      'repaired',
      'repair',
      `${pluralize(result.repairedFiles, 'file')} with ${formatBytes(result.bytesSent)}`,
    ],
    [result.renewedFiles, 'renewed', 'renew', pluralize(result.renewedFiles, 'file')],
    [result.bytesVerified, 'read back', 'read back', formatBytes(result.bytesVerified)],
    [result.badShares, 'found', 'find', pluralize(result.badShares, 'bad share')],
    [result.freedBytes, 'freed', 'free', formatBytes(result.freedBytes)],
    [result.repackedPacks, 'rewrote', 'rewrite', pluralize(result.repackedPacks, 'pack')],
    [result.forgottenFiles, 'forgot', 'forget', pluralize(result.forgottenFiles, 'lost file')],
  ];
  const work = parts
    .filter(([amount]) => amount > 0)
    .map(([, done, due, object]) => `${dryRun ? `would ${due}` : done} ${object}`);
  const rest = outcome === 'out of time' ? ' The time is up, and the next run goes on.' : '';
  return `${[`Checked ${pluralize(checkedFiles, 'file')}`, ...work].join(', ')}.${rest}`;
}

function problemLine({ level, message }: HealthProblem): Line {
  return ['  ', level === 'warning' ? toned('warn', 'warning: ') : '', message];
}

function firstOf(lines: readonly Line[], count: number): Line[] {
  if (lines.length <= count) return [...lines];
  return [...lines.slice(0, count), '  … and more. "waybill health --json" lists them.'];
}

function serverRow(server: ServerHealth): Span[] {
  const { id, state, storedBytes, freeBytes, verifiedBytes, scrubEveryMs, lastVerifiedAt } = server;
  const percent = Math.floor((100 * verifiedBytes) / (storedBytes || 1));
  return [
    toned(STATE_TONES[state], state),
    formatBytes(storedBytes),
    freeBytes === null ? '-' : formatBytes(freeBytes),
    scrubEveryMs === null ? 'never' : `${percent}% in ${formatDuration(scrubEveryMs)}`,
    lastVerifiedAt === null ? '-' : localTime(lastVerifiedAt),
    id,
  ];
}
