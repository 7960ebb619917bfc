import type { RunRecord, ServerProblem, ServerTally } from '../../journal/runs/run-record.js';
import type { ServerState } from '../state.js';

/** From the first to the last of the failures since a server last answered. */
export type Absence = NonNullable<ServerState['absence']>;

interface Sighting {
  readonly time: number;
  readonly absence: Absence | null;
}

/**
 * Whether a server is away, by the last maintenance and by the runs since then. It is undefined if
 * none of them has asked the server.
 */
export function absenceOf(
  id: string,
  probed: ServerState | undefined,
  runs: readonly RunRecord[],
): Absence | null | undefined {
  const sightings = runs
    .flatMap(({ startedAt, summary }) =>
      summary.servers
        .filter(({ server }) => server === id)
        .flatMap((tally) => sightingsIn(tally, startedAt)),
    )
    .filter(({ time }) => time > (probed?.askedAt ?? -Infinity))
    .sort((left, right) => left.time - right.time);
  let known = probed?.absence;
  for (const { absence } of sightings) {
    known = absence && { ...absence, since: known?.since ?? absence.since };
  }
  return known;
}

/** A run does not record when a server answered, so that is taken to be as early as it can have been. */
function sightingsIn({ wasReached, problems }: ServerTally, startedAt: number): Sighting[] {
  const outages = problems.filter((problem) => isOutage(problem, wasReached));
  const lastFailureAt = Math.max(startedAt, ...outages.map(({ to }) => to));
  const open = outages.find(({ isOpen }) => isOpen);
  if (!open) return wasReached ? [{ time: lastFailureAt, absence: null }] : [];
  const since = wasReached ? open.to : open.from;
  const absence = { since, until: lastFailureAt, message: open.message };
  return [
    ...(wasReached ? [{ time: startedAt, absence: null }] : []),
    { time: lastFailureAt, absence },
  ];
}

/** A server that refuses only some requests still gives its shares. */
function isOutage({ condition }: ServerProblem, wasReached: boolean): boolean {
  return (
    condition === 'unreachable' ||
    condition === 'silent' ||
    (condition === 'refusing' && !wasReached)
  );
}
