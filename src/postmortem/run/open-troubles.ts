import type { Run } from './run.js';

/** A run that nobody has repeated in so long is given up, unless it has left something to repair. */
const MAX_AGE_MS = 7 * 24 * 60 * 60_000;

/**
 * The runs that still need attention, oldest first. Of those that did the same work with the same
 * outcome, only the latest is given.
 */
export function openTroubles(oldestFirst: readonly Run[]): Run[] {
  const latest = new Map<string, Run>();
  const newest = oldestFirst.at(-1)?.startedAt ?? 0;
  for (const run of oldestFirst) {
    const isTroubled = run.outcome === 'running' ? run.cause !== null : run.outcome !== 'ok';
    const isStale = newest - run.updatedAt > MAX_AGE_MS && !run.needsRepair;
    if (!isTroubled || isStale || run.settledBy !== null) continue;
    const key = JSON.stringify([run.kind, run.label, run.activity, run.outcome, run.needsRepair]);
    latest.delete(key);
    latest.set(key, run);
  }
  return [...latest.values()];
}
