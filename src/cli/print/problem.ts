import { formatShares, shareRuns } from '../../base/format-text.js';
import { withoutSecrets } from '../../base/without-secrets.js';
import { UploadError, type ServerLine, type UploadProblem } from '../../index.js';
import { fieldLines, messageLines, table, toned, type Line, type Span } from './text.js';

/** A problem as `--json` has it: always with `code`, `reason` and `message`. */
export function problemRecord(given: UploadProblem): object {
  const { code, reason = null, message, happiness, happy, homeless, servers } = unwrap(given);
  return { code, reason, message: withoutSecrets(message), happiness, happy, homeless, servers };
}

/** Formats a problem in full. `subject` names the file, in case the message does not. */
export function problemLines(given: UploadProblem, subject?: string): Line[] {
  const problem = unwrap(given);
  const head = [headingOf(problem), subject === undefined ? '' : `${withoutSecrets(subject)}: `];
  return [...messageLines(head, withoutSecrets(problem.message)), ...shortfallLines(problem)];
}

/** Formats the happiness figures and the server table of an unhappy upload. */
export function shortfallLines(problem: UploadProblem): Line[] {
  const { reason, happiness, happy, homeless = [], servers = [] } = problem;
  if (happiness === undefined || happy === undefined) return [];
  return [
    ...fieldLines({
      reason: reason ?? null,
      happiness: `${happiness} reached, ${happy} wanted`,
      homeless: homeless.length > 0 ? formatShares(homeless) : 'none',
    }),
    ...(servers.length > 0 ? ['', ...serverTable(servers)] : []),
  ];
}

export function serverTable(servers: readonly ServerLine[]): Line[] {
  const rows = byServer(servers).map(({ server, condition, shares, message = '' }) => [
    server,
    conditionOf(condition),
    shareRuns(shares) || '-',
    message,
  ]);
  return table(rows, { head: ['SERVER', 'CONDITION', 'HOLDS'], indent: '  ' });
}

export function conditionOf(condition: ServerLine['condition']): Span {
  return toned(condition === 'ok' ? 'good' : 'warn', condition.replace('timed-out', 'timed out'));
}

export function byServer<Row extends { readonly server: string }>(rows: readonly Row[]): Row[] {
  const { compare } = new Intl.Collator('en', { numeric: true });
  return rows.toSorted((left, right) => compare(left.server, right.server));
}

function headingOf({ code }: UploadProblem): Span {
  if (code === 'PAUSED') return toned('warn', 'paused: ');
  if (code === 'ABORTED') return toned('warn', 'stopped: ');
  return toned('bad', 'error: ');
}

function unwrap(problem: UploadProblem): UploadProblem {
  return (problem instanceof UploadError ? problem.upload.error : null) ?? problem;
}
