import type { Run } from './run.js';

/**
 * The runs that still need attention, oldest first. Of those that did the same work with the same
 * outcome, only the latest is given.
 */
export function openTroubles(oldestFirst: readonly Run[]): Run[] {
  const latest = new Map<string, Run>();
  for (const run of oldestFirst) {
    const isTroubled = run.outcome === 'running' ? run.cause !== null : run.outcome !== 'ok';
    if (!isTroubled || run.settledBy !== null) continue;
    const key = JSON.stringify([run.kind, run.label, run.activity, run.outcome, run.needsRepair]);
    latest.delete(key);
    latest.set(key, run);
  }
  return [...latest.values()];
}
