import type { Layout } from '../../journal/layouts/layout-journal.js';
import type { RunRecord } from '../../journal/runs/run-record.js';
import type { Holder, PlacementInput, PlacementRules } from '../../placement/layout.js';
import type { Runtime } from '../../runtime/runtime.js';
import type { GridServer } from '../../storage/grid-server.js';
import type { MaintenanceState, ServerState } from '../state.js';
import { absenceOf, type Absence } from './absences.js';

/** A server that is away is `awaited` until it has been seen away for `rebuildAfter`. */
export type Presence = 'up' | 'awaited' | 'given up';

export interface ViewedServer extends GridServer {
  readonly presence: Presence;
  /** Undefined if no run has asked it. */
  readonly absence: Absence | null | undefined;
  /** What maintenance knows of this very store. */
  readonly probed: ServerState | undefined;
  readonly isFull: boolean;
}

/** Today's grid, with what the journal knows of each server. */
export class GridView {
  readonly servers: readonly ViewedServer[];
  readonly happy: number;
  readonly rules: PlacementRules;
  /** The id that each server has now, by the id under which layouts have it. */
  readonly #idsNow: ReadonlyMap<string, string | undefined>;

  constructor(
    { settings, services }: Runtime,
    state: MaintenanceState,
    runs: readonly RunRecord[],
    rebuildAfterMs: number,
  ) {
    const { servers } = services.grid;
    const idOf = (identity: string): string | undefined =>
      servers.find(({ storage }) => storage.traits.identity === identity)?.id;
    this.happy = settings.terms.happy;
    this.rules = settings.terms.rules;
    this.#idsNow = new Map(state.servers.map(({ id, identity }) => [id, idOf(identity)]));
    this.servers = servers.map((server) => {
      const probed = state.servers.find(({ id }) => id === server.id);
      const isReplaced = probed !== undefined && this.#idNow(server.id) !== server.id;
      // The runs do not say which of two disks they have missed under one id.
      const isUnasked = probed && probed.askedIdentity !== server.storage.traits.identity;
      const absence = isUnasked ? undefined : absenceOf(server.id, probed, runs);
      return {
        ...server,
        absence,
        presence: presenceOf(absence, rebuildAfterMs),
        probed: isReplaced ? undefined : probed,
        isFull: !isReplaced && probed?.freeBytes === 0,
      };
    });
  }

  get away(): ViewedServer[] {
    return this.servers.filter(({ presence }) => presence !== 'up');
  }

  /** The servers that are to hold shares. */
  get staying(): ViewedServer[] {
    return this.servers.filter(({ draining }) => !draining);
  }

  /** A disk that was replaced or removed holds nothing. One that got a new id keeps its shares. */
  holdersOf({ holders }: Layout): Holder[] {
    return holders.flatMap(({ id, shares }) => {
      const idNow = this.#idNow(id);
      return this.servers.some((server) => server.id === idNow)
        ? [{ id: idNow ?? id, shares }]
        : [];
    });
  }

  /** A layout as the placement engine takes it, on the servers with one of these presences. */
  inputOf(layout: Layout, presences: readonly Presence[]): Required<PlacementInput> {
    const { needed, total } = layout;
    const holders = this.holdersOf(layout);
    const servers = this.servers
      .filter(({ presence }) => presences.includes(presence))
      .map(({ id, zone, preferred, draining, presence, isFull }) => ({
        id,
        zone,
        preferred,
        draining,
        writable: presence === 'up' && !isFull,
        shares: holders.find((holder) => holder.id === id)?.shares ?? [],
      }));
    return { needed, total, happy: Math.min(this.happy, total), rules: this.rules, servers };
  }

  #idNow(id: string): string | undefined {
    return this.#idsNow.has(id) ? this.#idsNow.get(id) : id;
  }
}

function presenceOf(absence: Absence | null | undefined, rebuildAfterMs: number): Presence {
  if (!absence) return 'up';
  return absence.until - absence.since >= rebuildAfterMs ? 'given up' : 'awaited';
}
