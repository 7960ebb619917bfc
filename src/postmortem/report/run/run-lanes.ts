import { isRead, type AuditEvent, type UploadMark } from '../../../journal/runs/audit-entry.js';
import { answeredIn } from '../../run/server-history.js';

/** A lane has this many columns, whatever the length of the run. */
export const COLUMNS = 400;

/** In rising order of importance. A column shows the most important thing that happened in it. */
const MARKS = ['query', 'write', 'lost', 'refusal', 'error'] as const;

export type Mark = (typeof MARKS)[number];

/** Neighbouring columns with the same mark. */
export interface Bar {
  readonly mark: Mark;
  readonly from: number;
  readonly columns: number;
}

/** What a run's report draws for one server, for its uploads or for its commits. */
export class Lane {
  readonly #ranks = new Int8Array(COLUMNS).fill(-1);

  paint(mark: Mark, from: number, to = from): void {
    const rank = MARKS.indexOf(mark);
    for (let column = from; column <= to; column++) {
      this.#ranks[column] = Math.max(this.#ranks[column] ?? -1, rank);
    }
  }

  bars(): Bar[] {
    const bars: { mark: Mark; from: number; columns: number }[] = [];
    for (const [column, rank] of this.#ranks.entries()) {
      const mark = MARKS[rank];
      const last = bars.at(-1);
      if (!mark) continue;
      if (last?.mark === mark && last.from + last.columns === column) last.columns++;
      else bars.push({ mark, from: column, columns: 1 });
    }
    return bars;
  }
}

const MARK_OF_UPLOAD: Partial<Record<UploadMark['state'], Mark>> = {
  succeed: 'write',
  degraded: 'refusal',
  fail: 'error',
};

/** Paints the entries of a run's audit on its lanes. */
export class RunLanes {
  readonly servers = new Map<string, Lane>();
  readonly uploads = new Lane();
  readonly commits = new Lane();
  /** The uploads that did not simply succeed, with the state that the run left them in. */
  readonly troubled = new Map<string, UploadMark['state']>();
  readonly #begunAt = new Map<string, number>();
  readonly #from: number;
  readonly #spanMs: number;

  constructor(from: number, to: number) {
    this.#from = from;
    this.#spanMs = Math.max(1, to - from);
  }

  add(entry: AuditEvent): void {
    const column = this.#columnAt(entry.time);
    switch (entry.type) {
      case 'counted': {
        const lane = this.#laneOf(entry.server);
        const from = this.#columnAt(entry.from);
        if (answeredIn(entry) > 0) {
          lane.paint(entry.inUploads > 0 ? 'write' : 'query', from, column);
        }
        if (entry.failed > 0) lane.paint('error', from, column);
        return;
      }
      case 'request': {
        const { server, op, status, time, latencyMs } = entry;
        const marks = {
          ok: isRead(op) ? 'query' : 'write',
          full: 'refusal',
          abandoned: 'lost',
        } as const;
        const mark =
          status === 'ok' || status === 'full' || status === 'abandoned' ? marks[status] : 'error';
        this.#laneOf(server).paint(mark, this.#columnAt(time - latencyMs), column);
        return;
      }
      case 'upload':
        this.#addUpload(entry, column);
        return;
      case 'vault':
        if (entry.accepted === false) this.commits.paint('error', column);
        else if (entry.event === 'head') this.commits.paint('write', column);
    }
  }

  /** Call it after the last entry. */
  finish(isRunning: boolean): void {
    for (const [upload, from] of this.#begunAt) {
      this.uploads.paint(isRunning ? 'query' : 'lost', from, COLUMNS - 1);
      if (!isRunning) this.troubled.set(upload, 'begun');
    }
    this.#begunAt.clear();
  }

  #addUpload({ upload, state }: UploadMark, column: number): void {
    if (state === 'begun') {
      this.#begunAt.set(upload, column);
      return;
    }
    const from = this.#begunAt.get(upload) ?? column;
    this.uploads.paint(MARK_OF_UPLOAD[state] ?? 'lost', from, column);
    this.#begunAt.delete(upload);
    if (state !== 'succeed' && state !== 'cancel') this.troubled.set(upload, state);
  }

  #laneOf(server: string): Lane {
    const lane = this.servers.get(server) ?? new Lane();
    this.servers.set(server, lane);
    return lane;
  }

  #columnAt(time: number): number {
    const column = Math.floor(((time - this.#from) / this.#spanMs) * COLUMNS);
    return Math.max(0, Math.min(COLUMNS - 1, column));
  }
}
