import { systemClock } from '../../base/clock.js';
import { formatDuration } from '../../base/format-text.js';

/** Local time, to the minute. */
export function localTime(ms: number): string {
  return localTimeText(ms, 'T00:00'.length);
}

/** Local time, rounded up to the second, so that what happened at `ms` had happened by then. */
export function secondAfter(ms: number): string {
  return localTimeText(Math.ceil(ms / 1000) * 1000, 'T00:00:00'.length);
}

function localTimeText(ms: number, timeLength: number): string {
  const shifted = new Date(ms - new Date(ms).getTimezoneOffset() * 60_000);
  // A stored directory can hold a time outside the range of `Date`.
  if (Number.isNaN(shifted.getTime())) return '?';
  const text = shifted.toISOString();
  return text.slice(0, text.indexOf('T') + timeLength).replace('T', ' ');
}

/** Such as "2030-01-31 23:00 (in 5 days)". */
export function timeFromNow(ms: number): string {
  const aheadMs = ms - systemClock.now();
  const distance = formatDuration(Math.max(1000, Math.round(Math.abs(aheadMs) / 1000) * 1000));
  return `${localTime(ms)} (${aheadMs > 0 ? `in ${distance}` : `${distance} ago`})`;
}
