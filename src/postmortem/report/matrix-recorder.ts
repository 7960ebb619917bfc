import { INITIAL_CONTEXT, type UploadContext } from '../../machine/context.js';
import { serverLines } from '../../machine/explain.js';
import { isReachable, liveReservations, type ServerView } from '../../machine/server-view.js';
import { maximumMatching } from '../../placement/happiness.js';
import type { Placement } from '../../placement/layout.js';
import { plainText } from '../plain-text.js';
import type { Cell, ShareRow, Track } from './report-data.js';

const DEPARTED: ShareRow = { condition: 'left the grid', cells: [] };

/** Records each change to the servers-by-shares matrix, and to its maximum matching. */
export class MatrixRecorder {
  readonly #rows = new Map<string, TrackBuilder<ShareRow>>();
  readonly #matchings = new TrackBuilder<readonly Placement[]>();
  #last = INITIAL_CONTEXT;

  get matchings(): Track<readonly Placement[]> {
    return this.#matchings.track;
  }

  rowsOf(server: string): Track<ShareRow> {
    return this.#rows.get(server)?.track ?? [];
  }

  /** The state machine reuses unchanged objects, so unchanged rows are skipped by identity. */
  observe(index: number, context: UploadContext): void {
    const last = this.#last;
    this.#last = context;
    const { servers, plan, corrupt, ending } = context;
    const isNewPlan = plan !== last.plan || corrupt !== last.corrupt || ending !== last.ending;
    let mayMatchAnew = servers.length !== last.servers.length;
    for (const [position, server] of servers.entries()) {
      const earlier = last.servers[position];
      if (server === earlier && !isNewPlan) continue;
      this.#setRow(server.id, index, rowOf(context, server));
      mayMatchAnew ||= server.holds !== earlier?.holds || counts(server) !== counts(earlier);
    }
    for (const [position, { id }] of last.servers.entries()) {
      const isGone = servers[position]?.id !== id && !servers.some((server) => server.id === id);
      if (isGone) this.#setRow(id, index, DEPARTED);
    }
    if (!mayMatchAnew) return;
    const holders = servers.filter(counts).map(({ id, holds }) => ({ id, shares: holds }));
    this.#matchings.set(index, maximumMatching(holders));
  }

  #setRow(server: string, index: number, row: ShareRow): void {
    const rows = this.#rows.get(server) ?? new TrackBuilder();
    this.#rows.set(server, rows);
    rows.set(index, row);
  }
}

class TrackBuilder<Value> {
  readonly track: [number, Value][] = [];
  #lastJson = '';

  set(index: number, value: Value): void {
    const json = JSON.stringify(value);
    if (json !== this.#lastJson) this.track.push([index, value]);
    this.#lastJson = json;
  }
}

function counts(server: ServerView): boolean {
  return isReachable(server) && !server.draining;
}

function rowOf(context: UploadContext, server: ServerView): ShareRow {
  const [line] = serverLines({ ...context, servers: [server] });
  return {
    condition: line?.condition ?? (server.faults > 0 ? 'in doubt' : 'not heard'),
    ...(line?.message !== undefined && { message: plainText(line.message) }),
    cells: cellsOf(context, server),
  };
}

/** The cells of one server's row. If a share has several states, the last one listed here wins. */
function cellsOf(context: UploadContext, server: ServerView): Cell[] {
  const { corrupt, shareBytes, ending } = context;
  const plan = ending === null ? context.plan : [];
  const here = (placement: Placement): boolean => placement.server === server.id;
  const live = liveReservations(server);
  const cells: Cell[] = [
    ...plan.filter(here).map(({ share }): Cell => [share, 'planned']),
    ...corrupt.filter(here).map(({ share }): Cell => [share, 'corrupt']),
    ...server.reservations.map((reservation): Cell => {
      const percent = Math.min(
        99,
        Math.floor((100 * reservation.offset) / Math.max(1, shareBytes)),
      );
      return [reservation.share, live.includes(reservation) ? 'partial' : 'needless', percent];
    }),
    ...server.holds.map((share): Cell => [share, counts(server) ? 'held' : 'uncounted']),
  ];
  return [...new Map(cells.map((cell) => [cell[0], cell])).values()];
}
