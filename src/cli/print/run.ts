import { formatBytes, formatDuration, pluralize } from '../../base/format-text.js';
import type { Run, RunOutcome, ServerTally, UploadCounts } from '../../index.js';
import { problemRecord } from './problem.js';
import { fieldLines, table, toned, type Line, type Span } from './text.js';
import { localTime, timeFromNow } from './times.js';

const MAX_LABEL_LENGTH = 80;
const OUTCOMES: Record<RunOutcome, Span> = {
  ok: toned('good', 'ok'),
  degraded: toned('warn', 'degraded'),
  failed: toned('bad', 'failed'),
  interrupted: toned('warn', 'interrupted'),
  running: 'running',
};

/** The `--json` record of a run. */
export function runRecord(run: Run): object {
  return { ...run, error: run.error && problemRecord(run.error) };
}

export function runTable(runs: readonly Run[]): Line[] {
  const rows = runs.map((run) => [
    run.id,
    localTime(run.startedAt),
    formatDuration(Math.max(0, run.updatedAt - run.startedAt)),
    OUTCOMES[run.outcome],
    nameOf(run) + (run.settledBy === null ? '' : ', made up for since'),
  ]);
  return rows.length > 0
    ? table(rows, { head: ['RUN', 'STARTED', 'TOOK', 'OUTCOME', 'WHAT'], right: [2] })
    : [];
}

/** The outcome, the cause and the remedy of a run that needs attention. */
export function troubleLines(run: Run): Line[] {
  const when = toned('faint', `  ${localTime(run.startedAt)}  (waybill status ${run.id})`);
  return [[...headlineOf(run), when], ...fieldLines(reasonsOf(run))];
}

/** Formats the full status of one run, beginning with its outcome and cause. */
export function runLines(run: Run): Line[] {
  const { id, outcome, effect, error, commits, unrecorded } = run;
  return [
    headlineOf(run),
    ...fieldLines({
      result: outcome === 'ok' ? effect : null,
      ...reasonsOf(run),
      error: error?.code ?? null,
      id,
      uploads: describeUploads(run.uploads),
      commits: commits > 0 ? String(commits) : null,
      begun: timeFromNow(run.startedAt),
      [outcome === 'running' || run.wasKilled ? 'last seen' : 'ended']: timeFromNow(run.updatedAt),
      audit: run.pruned ? 'pruned' : `waybill log ${id}`,
      unrecorded: unrecorded > 0 ? `${unrecorded} entries, which the journal did not take` : null,
    }),
    ...tallyLines(run),
  ];
}

/** What a run found of each server. */
export function tallyLines({ servers }: Run): Line[] {
  if (servers.length === 0) return [];
  const head = ['SERVER', 'REQUESTS', 'FAILED', 'SENT', 'READ', 'TROUBLE'];
  return ['', ...table(servers.flatMap(tallyRows), { head, right: [1, 2, 3, 4], indent: '  ' })];
}

function tallyRows({
  server,
  requests,
  failures,
  bytesSent,
  bytesRead,
  problems,
}: ServerTally): Span[][] {
  const [first = '', ...others] = problems.map(({ condition, count, message }) =>
    toned('warn', `${condition}${count > 0 ? ` (${count})` : ''}${message && `: ${message}`}`),
  );
  return [
    [
      server,
      String(requests),
      String(failures),
      formatBytes(bytesSent),
      formatBytes(bytesRead),
      first,
    ],
    ...others.map((trouble) => ['', '', '', '', '', trouble]),
  ];
}

function headlineOf(run: Run): Span[] {
  return [OUTCOMES[run.outcome], ': ', toned('strong', nameOf(run))];
}

function reasonsOf({ cause, remedy, settledBy }: Run): Record<'cause' | 'remedy', Span | null> {
  if (settledBy !== null) {
    return { cause, remedy: `None. The run ${settledBy} has made up for it.` };
  }
  return { cause, remedy: remedy === null ? null : toned('strong', remedy) };
}

function describeUploads({
  begun,
  stored,
  degraded,
  unnamed,
  failed,
}: UploadCounts): string | null {
  if (begun === 0) return null;
  const parts = Object.entries({
    stored,
    'without a name': unnamed,
    failed,
    stopped: begun - stored - unnamed - failed,
  }).flatMap(([name, count]) => (count > 0 ? [`${count} ${name}`] : []));
  return (
    parts.join(', ') + (degraded > 0 ? `; ${pluralize(degraded, 'upload')} short of servers` : '')
  );
}

function nameOf({ kind, label, activity }: Run): string {
  const shown =
    label.length > MAX_LABEL_LENGTH ? `${label.slice(0, MAX_LABEL_LENGTH - 1)}…` : label;
  return [kind, shown, activity && `(${activity})`].filter(Boolean).join(' ');
}
