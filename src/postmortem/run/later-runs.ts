import { EVERYTHING, type RunRecord } from '../../journal/runs/run-record.js';
import type { RunFacts } from './run.js';

type Stamp = Pick<RunRecord, 'id' | 'startedAt'>;

/** What some runs have achieved, so that advice on earlier ones can be dropped. */
export class LaterRuns {
  readonly #done = new Map<string, Stamp>();
  readonly #doneWell = new Map<string, Stamp>();
  readonly #repaired = new Map<string, Stamp>();
  readonly #servers = new Map<string, Stamp & { readonly isWell: boolean }>();

  /** Takes runs in any order. */
  observe({ id, startedAt, kind, label, outcome, summary }: RunRecord): void {
    const stamp = { id, startedAt };
    const task = taskOf({ kind, label, activity: summary.activity });
    if (outcome === 'ok' || outcome === 'degraded') keepLatest(this.#done, task, stamp);
    if (outcome === 'ok') {
      keepLatest(this.#doneWell, task, stamp);
      for (const scope of summary.repaired) keepLatest(this.#repaired, scope, stamp);
    }
    for (const { server, wasReached, problems } of summary.servers) {
      const isWell = wasReached && !problems.some((one) => one.isOpen || one.didHarm);
      keepLatest(this.#servers, server, { ...stamp, isWell });
    }
  }

  /** The run that has since done the same work. With `isWell`, one that was degraded will not do. */
  repeatOf(run: RunFacts, { isWell = false } = {}): string | undefined {
    return idIfAfter((isWell ? this.#doneWell : this.#done).get(taskOf(run)), run);
  }

  /** The run that has since repaired what this one stored. */
  repairOf(run: RunFacts): string | undefined {
    const ofVaults = run.vaults.map((vault) => idIfAfter(this.#repaired.get(vault), run));
    const ofAllVaults = ofVaults.includes(undefined) ? undefined : ofVaults[0];
    return idIfAfter(this.#repaired.get(EVERYTHING), run) ?? ofAllVaults;
  }

  /** The latest run that asked a server, if that came after this one and had no trouble with it. */
  returnOf(server: string, run: RunFacts): string | undefined {
    const latest = this.#servers.get(server);
    return latest?.isWell ? idIfAfter(latest, run) : undefined;
  }
}

function taskOf({ kind, label, activity }: Pick<RunFacts, 'kind' | 'label' | 'activity'>): string {
  return JSON.stringify([kind, label, activity]);
}

function keepLatest<Value extends Stamp>(map: Map<string, Value>, key: string, value: Value): void {
  if (value.startedAt >= (map.get(key)?.startedAt ?? -Infinity)) map.set(key, value);
}

function idIfAfter(stamp: Stamp | undefined, run: RunFacts): string | undefined {
  return stamp && stamp.id !== run.id && stamp.startedAt >= run.updatedAt ? stamp.id : undefined;
}
