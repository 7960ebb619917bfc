import { pluralize, formatBytes, formatList } from '../../base/format-text.js';
import type { UploadOutcome, UploadProblem, UploadStatus } from '../../index.js';
import { problemLines, problemRecord } from './problem.js';
import { toned, type Line, type Span } from './text.js';

export const EMPTY_INPUT_WARNING =
  'Standard input was empty, so this cap holds nothing. If the command before the pipe failed, ' +
  '"set -o pipefail" makes the shell report that.';

/** The `--json` record of an upload, which is the same in every command. */
export function uploadRecord(upload: UploadStatus | UploadOutcome): object {
  return {
    ...upload,
    happiness: happinessOf(upload),
    bytesSent: sentBy(upload),
    error: upload.error && problemRecord(upload.error),
  };
}

/** The `--json` record of a source for which no upload was recorded. */
export function unstoredRecord(problem: UploadProblem): object {
  const state = problem.code === 'ABORTED' ? 'pause' : 'fail';
  return { id: null, state, cap: null, happiness: 0, bytesSent: 0, error: problemRecord(problem) };
}

/** How an upload ended, or stopped. */
export function outcomeLines(outcome: UploadOutcome, name: string): Line[] {
  const { id, state, error, goal, size, happiness, holders, bytesSent } = outcome;
  if (state === 'pause' && error?.code === 'PAUSED' && error.servers === undefined) {
    const kept = outcome.plannedBytes > 0 ? ` at ${percentStored(outcome)}` : '';
    return [[toned('warn', 'Paused '), `${name}${kept}. To go on: waybill resume ${id}`]];
  }
  if (error) {
    const next = state === 'pause' ? `To go on: waybill resume ${id}` : statusAdvice(outcome);
    const gap = error.servers ? [''] : [];
    return [...problemLines(error, name), ...(next ? [...gap, `  ${next}`] : [])];
  }
  const verb = toned('good', goal === 'repair' ? 'Repaired ' : 'Stored ');
  const subject = `${name} (${formatBytes(size ?? 0)})`;
  if (outcome.storageIndex === null) return [[verb, `${subject} inside its cap.`]];
  const sent = bytesSent > 0 ? `sent ${formatBytes(bytesSent)}` : 'nothing had to be sent';
  const spread = `on ${pluralize(holders.length, 'server')}: happiness ${happiness}, ${sent}.`;
  return [[verb, `${subject} ${spread}`, toned('faint', ` [${id}]`)]];
}

/** Warnings about leases that were not renewed, and reservations that were not released. */
export function cleanupWarnings({ unrenewed, unreleased }: UploadStatus): string[] {
  return [
    unrenewed.length > 0 && `Leases were not renewed on ${unrenewed.join(', ')}.`,
    unreleased.length > 0 &&
      `Reservations remain on ${unreleased.join(', ')}. A later put, resume or repair --all frees them.`,
  ].filter((sentence) => sentence !== false);
}

/** Names the servers that a successful upload had to do without, and the remedy. */
export function missedServersWarning(servers: readonly string[]): string {
  const [they, are] = servers.length === 1 ? ['it', 'is'] : ['they', 'are'];
  return (
    `${formatList(servers)} could not be used, so fewer servers may hold the shares than could. ` +
    `"waybill server list" shows the grid. When ${they} ${are} back, run "waybill repair --all".`
  );
}

/**
 * The happiness to show: that of the confirmed shares or, after `UNHAPPY`, that of the best plan.
 */
export function happinessOf({ happiness, error }: UploadStatus): number {
  return error?.code === 'UNHAPPY' ? (error.happiness ?? happiness) : happiness;
}

/** An upload's state, as it is shown to users. */
export function stateOf(upload: UploadStatus): Span {
  switch (upload.state) {
    case 'succeed':
      return toned('good', upload.goal === 'repair' ? 'repaired' : 'stored');
    case 'fail':
      return toned('bad', 'failed');
    case 'cancel':
      return toned('faint', 'cancelled');
    case 'pause':
      return toned('warn', `paused${atPercent(upload)}`);
    default:
      return upload.running
        ? `running${atPercent(upload)}`
        : toned('warn', `interrupted${atPercent(upload)}`);
  }
}

function statusAdvice({ id, error }: UploadOutcome): string | null {
  return error?.servers ? `For the smallest remedy: waybill status ${id}` : null;
}

function atPercent(upload: UploadStatus): string {
  return upload.plannedBytes > 0 ? ` ${percentStored(upload)}` : '';
}

function percentStored({ storedBytes, plannedBytes }: UploadStatus): string {
  return `${Math.floor((100 * storedBytes) / plannedBytes)}%`;
}

function sentBy(upload: UploadStatus | UploadOutcome): number {
  return 'bytesSent' in upload ? upload.bytesSent : 0;
}
