import type { RunEnding, RunSummary } from '../../journal/runs/run-record.js';

/** A run that was killed is `interrupted`, like one that was stopped. */
export type RunOutcome = RunEnding | 'running';

/** One thing that a person or a program asked for, and what came of it. */
export interface Run extends RunSummary {
  readonly id: string;
  /** Such as `put`, `gc` or `restic`. */
  readonly kind: string;
  readonly label: string;
  readonly startedAt: number;
  /** When it ended, or else its last sign of life. */
  readonly updatedAt: number;
  readonly outcome: RunOutcome;
  /** Its process ended without recording an outcome. */
  readonly wasKilled: boolean;
  /** What went wrong, and what that cost. Null if nothing did. It has no control characters. */
  readonly cause: string | null;
  /** What is left to do. Null if nothing is. */
  readonly remedy: string | null;
  /** The id of a later run that has made up for this one. */
  readonly settledBy: string | null;
  /** Its audit was dropped by `prune`. */
  readonly pruned: boolean;
}

/** A run before it is explained. */
export type RunFacts = Omit<Run, 'cause' | 'remedy' | 'settledBy'>;
