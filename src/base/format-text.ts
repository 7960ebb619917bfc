const MAX_LISTED = 12;
const SMALL_NUMBERS = 'no one two three four five six seven eight nine ten'.split(' ');
const BYTE_UNITS = ['KiB', 'MiB', 'GiB', 'TiB', 'PiB'];
const DAY_MS = 86_400_000;
const DURATION_UNITS = [
  { name: 'days', ms: DAY_MS },
  { name: 'h', ms: 3_600_000 },
  { name: 'min', ms: 60_000 },
  { name: 's', ms: 1_000 },
];

/** Such as "1 share" or "3 shares". */
export function pluralize(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** Such as "a, b and c". A long list is cut short. */
export function formatList(items: readonly string[]): string {
  const shown =
    items.length > MAX_LISTED
      ? [...items.slice(0, MAX_LISTED - 1), `${items.length - MAX_LISTED + 1} more`]
      : items;
  return [shown.slice(0, -1).join(', '), ...shown.slice(-1)].filter(Boolean).join(' and ');
}

export function inWords(count: number): string {
  return SMALL_NUMBERS[count] ?? String(count);
}

/** Such as "0-3, 7, 8". */
export function shareRuns(shares: readonly number[]): string {
  const runs: [first: number, last: number][] = [];
  for (const share of shares.toSorted((left, right) => left - right)) {
    const run = runs.at(-1);
    if (run?.[1] === share - 1) run[1] = share;
    else runs.push([share, share]);
  }
  return runs
    .map(([first, last]) =>
      first === last ? first : `${first}${last > first + 1 ? '-' : ', '}${last}`,
    )
    .join(', ');
}

/** Such as "share 2" or "shares 0-3, 7". */
export function formatShares(shares: readonly number[]): string {
  if (shares.length === 0) return 'no shares';
  return `${shares.length === 1 ? 'share' : 'shares'} ${shareRuns(shares)}`;
}

/** Such as "2.5 MiB". */
export function formatBytes(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(bytes) / 10), BYTE_UNITS.length);
  const unit = BYTE_UNITS[power - 1];
  return unit === undefined ? `${bytes} B` : `${toTenths(bytes / 1024 ** power)} ${unit}`;
}

/** Such as "40 ms" or "3.5 min". */
export function formatDuration(ms: number): string {
  const unit = DURATION_UNITS.find((larger) => ms >= larger.ms * (larger.name === 's' ? 1 : 2));
  return unit ? `${toTenths(ms / unit.ms)} ${unit.name}` : `${Math.round(ms)} ms`;
}

export function formatTime(ms: number): string {
  return new Date(ms).toISOString().replace('T', ' ').replace('Z', ' UTC');
}

/** Such as "at 03:02", or "from 03:02 to 03:17", in local time. */
export function localTimeSpan(fromMs: number, toMs: number): string {
  const from = timeOfDay(fromMs);
  const to = timeOfDay(toMs);
  if (toMs - fromMs >= DAY_MS) return `from ${from} on, for ${formatDuration(toMs - fromMs)}`;
  return from === to ? `at ${from}` : `from ${from} to ${to}`;
}

function timeOfDay(ms: number): string {
  return new Date(ms).toTimeString().slice(0, '00:00'.length);
}

function toTenths(value: number): number {
  return Math.round(value * 10) / 10;
}
