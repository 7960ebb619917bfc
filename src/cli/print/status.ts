import { systemClock } from '../../base/clock.js';
import { formatBytes, formatShares, pluralize, shareRuns } from '../../base/format-text.js';
import type { Explanation, LeaseStatus, UploadState, UploadStatus } from '../../index.js';
import type { TreeRun } from '../../tree/index.js';
import { byServer, serverTable } from './problem.js';
import { fieldLines, table, toned, type Line, type Span } from './text.js';
import { localTime, timeFromNow } from './times.js';
import { treeRunRow } from './tree-run.js';
import { cleanupWarnings, happinessOf, stateOf } from './upload.js';

const HEAD = ['ID', 'STATE', 'HAPPINESS', 'SIZE', 'UPDATED', 'NAME'];
const NO_NAME = toned('warn', 'sent, but has no name');

/** The table of `status`. A run of `put -r` is one row. */
export function statusTable(
  items: readonly (UploadStatus | TreeRun)[],
  unnamed: readonly string[],
): Line[] {
  const rows = items.map((item) =>
    'directory' in item ? treeRunRow(item) : uploadRow(item, unnamed.includes(item.id)),
  );
  return rows.length > 0 ? [...table(rows, { head: HEAD, right: [2, 3] }), ''] : [];
}

function uploadRow(upload: UploadStatus, isUnnamed: boolean): Span[] {
  return [
    upload.id,
    isUnnamed && upload.state === 'succeed' ? NO_NAME : stateOf(upload),
    upload.storageIndex === null ? '-' : String(happinessOf(upload)),
    upload.size === null ? '-' : formatBytes(upload.size),
    localTime(upload.updatedAt),
    upload.label,
  ];
}

export function countsLine(counts: Partial<Record<UploadState, number>>, unnamed: number): Line {
  const { succeed: sent = 0, fail: failed = 0, cancel: cancelled = 0, pause: paused = 0 } = counts;
  const total = Object.values(counts).reduce((sum, count) => sum + count, 0);
  if (total === 0) return 'There are no uploads yet. Begin with: waybill put FILE';
  const unfinished = total - sent - failed - cancelled - paused;
  const parts = Object.entries({
    stored: sent - unnamed,
    'without a name': unnamed,
    unfinished,
    paused,
    failed,
    cancelled,
  })
    .filter(([, count]) => count > 0)
    .map(([name, count]) => `${count} ${name}`);
  return `${pluralize(total, 'upload')}: ${parts.join(', ')}.`;
}

export function leaseLines({ nextExpiryAt, unrenewedFiles, unrenewed }: LeaseStatus): Line[] {
  const lines: Line[] = [];
  if (nextExpiryAt !== null) {
    const opening =
      nextExpiryAt > systemClock.now() ? 'The next lease expires' : toned('bad', 'A lease expired');
    lines.push([opening, ` on ${timeFromNow(nextExpiryAt)}. To extend them all: waybill renew`]);
  }
  if (unrenewedFiles === 0) return lines;
  const rows = unrenewed.map(({ label, servers }) => [`on ${servers.join(', ')}`, label]);
  const more = unrenewedFiles - unrenewed.length;
  return [
    ...lines,
    toned('warn', `The last renewal of ${pluralize(unrenewedFiles, 'file')} failed:`),
    ...table(rows, { indent: '  ' }),
    ...(more > 0 ? [`  and ${more} more`] : []),
  ];
}

/** Formats the full status of one upload, beginning with its verdict and cause. */
export function statusLines(
  upload: UploadStatus,
  explanation: Explanation,
  { run, isUnnamed }: { readonly run: TreeRun | undefined; readonly isUnnamed: boolean },
): Line[] {
  const { id, label, size, storageIndex, happiness, error, leaseExpiresAt } = upload;
  const { verdict, cause, remedy } = explanation;
  const named = verdict === 'degraded' ? toned('warn', 'stored, but degraded') : stateOf(upload);
  const state = isUnnamed && upload.state === 'succeed' ? NO_NAME : named;
  const wanted = error?.happy === undefined ? '' : ` reached, ${error.happy} wanted`;
  const servers = serverLines(upload, explanation);
  return [
    [toned('strong', label), ': ', state],
    ...fieldLines({
      cause,
      remedy: remedy === null ? null : toned('strong', remedy),
      error: error && [error.code, error.reason].filter(Boolean).join(', '),
      id,
      'part of': run ? `the tree ${run.label} (waybill status ${run.id})` : null,
      size: size === null ? null : formatBytes(size),
      happiness: storageIndex === null ? null : `${error?.happiness ?? happiness}${wanted}`,
      homeless: error?.homeless?.length ? formatShares(error.homeless) : null,
      begun: timeFromNow(upload.createdAt),
      updated: timeFromNow(upload.updatedAt),
      'first lease ends': leaseExpiresAt === null ? null : timeFromNow(leaseExpiresAt),
      'loose ends': cleanupWarnings(upload).join(' ') || null,
      events: upload.pruned ? 'pruned' : `waybill log ${id}`,
      cap: upload.cap,
    }),
    ...(servers.length > 0 ? ['', ...servers] : []),
  ];
}

function serverLines({ error, holders }: UploadStatus, { servers }: Explanation): Line[] {
  if (error?.servers?.length) return serverTable(error.servers);
  const well = holders
    .filter(({ id }) => !servers.some(({ server }) => server === id))
    .map(({ id, shares }) => ({ server: id, condition: 'ok' as const, shares }));
  if (servers.length > 0) return serverTable([...well, ...servers]);
  const rows = byServer(well).map(({ server, shares }) => [server, shareRuns(shares)]);
  return rows.length > 0 ? table(rows, { head: ['SERVER', 'HOLDS'], indent: '  ' }) : [];
}
