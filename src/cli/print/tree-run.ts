import { formatBytes, formatList } from '../../base/format-text.js';
import type { TreeRun, TreeRunExplanation } from '../../tree/index.js';
import { verdictOfRun } from '../../tree/runs/explain-run.js';
import { problemRecord } from './problem.js';
import { fieldLines, table, toned, type Line, type Span } from './text.js';
import { localTime, timeFromNow } from './times.js';
import { contentsOf, skipReason } from './tree.js';

const STATES: Record<TreeRunExplanation['verdict'], Span> = {
  succeeded: toned('good', 'stored'),
  degraded: toned('warn', 'stored, but degraded'),
  incomplete: toned('warn', 'stored in part'),
  failed: toned('bad', 'failed'),
  paused: toned('warn', 'paused'),
  cancelled: toned('faint', 'cancelled'),
  interrupted: toned('warn', 'interrupted'),
  running: 'running',
};

/** The `--json` record of a run. It has the fields that every upload's has. */
export function treeRunRecord(run: TreeRun): object {
  return { ...run, type: 'tree', size: run.bytes, error: run.error && problemRecord(run.error) };
}

/** A run's row in the table of `status`. */
export function treeRunRow(run: TreeRun): Span[] {
  const verdict = verdictOfRun(run);
  return [
    run.id,
    STATES[verdict === 'degraded' ? 'succeeded' : verdict],
    String(run.happiness ?? '-'),
    formatBytes(run.bytes),
    localTime(run.updatedAt),
    `${run.label} (tree)`,
  ];
}

/** Formats the full status of one run, beginning with its verdict and cause. */
export function treeRunLines({ run, verdict, cause, remedy, uploads }: TreeRunExplanation): Line[] {
  const listOf = (items: readonly string[]): string | null => formatList(items) || null;
  const skipped = run.skipped.map((entry) => [entry.path, skipReason(entry)]);
  const troubled = uploads.map((upload) => [upload.id, STATES[upload.verdict], upload.label]);
  return [
    [toned('strong', run.label), ': ', STATES[verdict]],
    ...fieldLines({
      cause,
      remedy: remedy === null ? null : toned('strong', remedy),
      error: run.error?.code ?? null,
      id: run.id,
      directory: run.directory,
      'stored as': run.storedAs,
      [run.cap === null ? 'so far' : 'contents']: contentsOf(run),
      sent: formatBytes(run.bytesSent),
      happiness: run.happiness === null ? null : String(run.happiness),
      'possibly torn': listOf(run.changedWhileRead),
      'empty or unmounted': listOf(run.goneEmpty),
      'servers missed': listOf(run.missedServers),
      'leases not renewed': listOf(run.unrenewed),
      begun: timeFromNow(run.createdAt),
      updated: timeFromNow(run.updatedAt),
      cap: run.cap,
    }),
    ...section(['SKIPPED', 'BECAUSE'], skipped, run.skippedCount),
    ...section(['UPLOAD', 'STATE', 'NAME'], troubled, run.troubledCount),
  ];
}

function section(head: readonly string[], rows: readonly Span[][], count: number): Line[] {
  if (rows.length === 0) return [];
  const more = count > rows.length ? [`  and ${count - rows.length} more`] : [];
  return ['', ...table(rows, { head, indent: '  ' }), ...more];
}
