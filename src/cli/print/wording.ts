import { formatDuration } from '../../postmortem/index.js';

export { formatBytes, formatDuration } from '../../postmortem/index.js';

/** Such as "0-3, 7". */
export function shareRuns(shares: readonly number[]): string {
  const runs: [first: number, last: number][] = [];
  for (const share of shares.toSorted((left, right) => left - right)) {
    const run = runs.at(-1);
    if (run?.[1] === share - 1) run[1] = share;
    else runs.push([share, share]);
  }
  return runs.map(([first, last]) => (first === last ? first : `${first}-${last}`)).join(', ');
}

/** Such as "share 2" or "shares 0-3, 7". */
export function sharesNamed(shares: readonly number[]): string {
  if (shares.length === 0) return 'no shares';
  return `${shares.length === 1 ? 'share' : 'shares'} ${shareRuns(shares)}`;
}

/** Local time, to the minute. */
export function localTime(ms: number): string {
  const shifted = new Date(ms - new Date(ms).getTimezoneOffset() * 60_000);
  // A stored directory can claim any time.
  return Number.isNaN(shifted.getTime())
    ? '?'
    : shifted.toISOString().slice(0, -8).replace('T', ' ');
}

/** Such as "2030-01-31 23:00 (in 5 days)". */
export function timeFromNow(ms: number): string {
  const aheadMs = ms - Date.now();
  const distance = formatDuration(Math.max(1000, Math.round(Math.abs(aheadMs) / 1000) * 1000));
  return `${localTime(ms)} (${aheadMs > 0 ? `in ${distance}` : `${distance} ago`})`;
}
