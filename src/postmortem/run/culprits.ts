import type { ServerProblem, ServerTally } from '../../journal/runs/run-record.js';
import type { RunFacts } from './run.js';

/** The servers that are to blame for a run's outcome, and that had the same trouble. */
export interface CulpritGroup {
  readonly condition: ServerProblem['condition'];
  readonly culprits: readonly Culprit[];
}

export interface Culprit {
  readonly tally: ServerTally;
  readonly problem: ServerProblem;
}

/** A server that recovered, and that no upload missed, is blamed only for an otherwise unexplained failure. */
export function culpritsOf({ servers, error }: RunFacts): CulpritGroup[] {
  const lasting = mainProblems(servers, ({ isOpen, didHarm }) => isOpen || didHarm);
  const isLoss = error?.code === 'UNRECOVERABLE';
  const isUnexplained = lasting.length === 0 && error?.code === 'NO_QUORUM';
  const all = isLoss || isUnexplained ? mainProblems(servers, () => true) : lasting;
  const conditions = new Set(all.map(({ problem }) => problem.condition));
  return [...conditions].map((condition) => ({
    condition,
    culprits: all.filter(({ problem }) => problem.condition === condition),
  }));
}

export function serversOf({ culprits }: CulpritGroup): string[] {
  return culprits.map(({ tally }) => tally.server);
}

/** For each server, the problem that it had most often. */
function mainProblems(
  servers: readonly ServerTally[],
  counts: (problem: ServerProblem) => boolean,
): Culprit[] {
  return servers.flatMap((tally) => {
    const [problem] = tally.problems.filter(counts).sort((left, right) => right.count - left.count);
    return problem ? [{ tally, problem }] : [];
  });
}
