import type { RunRecord } from '../../journal/runs/run-record.js';
import { plainText } from '../plain-text.js';
import { LaterRuns } from './later-runs.js';
import { causeOfRun } from './run-cause.js';
import { remedyOfRun } from './run-remedy.js';
import type { Run, RunFacts } from './run.js';

export interface RunCircumstances {
  /** Whether the process of an unfinished run still runs. */
  readonly isAlive?: boolean;
  readonly later?: LaterRuns;
}

export function describeRun(
  record: RunRecord & { readonly pruned?: boolean },
  { isAlive = false, later }: RunCircumstances = {},
): Run {
  const { id, kind, label, startedAt, updatedAt, summary, pruned = false } = record;
  const outcome = record.outcome ?? (isAlive ? 'running' : 'interrupted');
  const wasKilled = record.outcome === null && !isAlive;
  return explainRun(
    { id, kind, label, startedAt, updatedAt, outcome, wasKilled, pruned, ...summary },
    later,
  );
}

export function explainRun(facts: RunFacts, later = new LaterRuns()): Run {
  const cause = causeOfRun(facts);
  const { remedy, settledBy } = remedyOfRun(facts, later);
  return {
    ...facts,
    cause: cause && plainText(cause),
    remedy: remedy && plainText(remedy),
    settledBy,
  };
}
