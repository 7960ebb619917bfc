const BYTE_UNITS = ['KiB', 'MiB', 'GiB', 'TiB', 'PiB'];
const DURATION_UNITS = [
  { name: 'days', ms: 86_400_000 },
  { name: 'h', ms: 3_600_000 },
  { name: 'min', ms: 60_000 },
  { name: 's', ms: 1_000 },
];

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

/** "no shares", "share 1", "shares 1, 2". An audit leaves none out, however many there are. */
export function nameShares(shares: readonly number[]): string {
  if (shares.length === 0) return 'no shares';
  return `${shares.length === 1 ? 'share' : 'shares'} ${shares.join(', ')}`;
}

function toTenths(value: number): number {
  return Math.round(value * 10) / 10;
}
