/* Chooses which of one server's shares to read back now. It is pure. */
import type { ScrubState } from '../state.js';

const DAY_MS = 24 * 60 * 60_000;
/** A pass is planned to end this long before the period does, or half a period if that is less. */
const SPARE_MS = 2 * DAY_MS;

/** The shares of one file on the server. */
export interface ScrubItem {
  readonly storageIndex: string;
  readonly bytes: number;
  readonly readAt: number;
  readonly wasRead: boolean;
}

export interface Slice<Item> {
  /** Oldest first. */
  readonly items: readonly Item[];
  /** The bytes that the time since the last slice has made due. */
  readonly dueBytes: number;
}

/**
 * Takes the oldest shares, as many as the time since the last slice calls for, and besides them all that
 * the next run would be too late for.
 */
export function chooseSlice<Item extends ScrubItem>(
  all: readonly Item[],
  last: Pick<ScrubState, 'time' | 'owedBytes'> | null,
  everyMs: number,
  now: number,
): Slice<Item> {
  const gapMs = last ? Math.max(0, now - last.time) : DAY_MS;
  const passMs = everyMs - Math.min(SPARE_MS, everyMs / 2);
  const totalBytes = all.reduce((sum, { bytes }) => sum + bytes, 0);
  const accruedBytes = passMs > 0 ? (totalBytes * gapMs) / passMs : Infinity;
  const dueBytes = Math.min(totalBytes, (last?.owedBytes ?? 0) + accruedBytes);
  const maxAgeMs = everyMs - Math.min(gapMs + DAY_MS, everyMs / 2);
  // A time in the future is that of a clock that was wrong.
  const ageOf = ({ readAt }: Item): number => Math.abs(now - readAt);

  const items = [];
  let takenBytes = 0;
  for (const item of all.toSorted((left, right) => ageOf(right) - ageOf(left))) {
    if (takenBytes >= dueBytes && ageOf(item) < maxAgeMs) break;
    items.push(item);
    takenBytes += item.bytes;
  }
  return { items, dueBytes };
}

/** What is left on record of a slice of which these items were read. */
export function scrubStateAfter<Item extends ScrubItem>(
  all: readonly Item[],
  { dueBytes }: Slice<Item>,
  read: ReadonlySet<Item>,
  everyMs: number,
  now: number,
): ScrubState {
  let readBytes = 0;
  let largestBytes = 0;
  let verifiedBytes = 0;
  let oldestReadAt = Infinity;
  let lastVerifiedAt = -Infinity;
  for (const item of all) {
    const { readAt, wasRead } = read.has(item) ? { readAt: now, wasRead: true } : item;
    if (read.has(item)) readBytes += item.bytes;
    if (wasRead && now - readAt <= everyMs) verifiedBytes += item.bytes;
    if (wasRead) lastVerifiedAt = Math.max(lastVerifiedAt, readAt);
    largestBytes = Math.max(largestBytes, item.bytes);
    oldestReadAt = Math.min(oldestReadAt, readAt);
  }
  return {
    time: now,
    // Reading everything at once must not leave the next pass to its last day.
    owedBytes: Math.max(dueBytes - readBytes, -largestBytes),
    verifiedBytes,
    oldestReadAt: Number.isFinite(oldestReadAt) ? oldestReadAt : null,
    lastVerifiedAt: Number.isFinite(lastVerifiedAt) ? lastVerifiedAt : null,
  };
}
