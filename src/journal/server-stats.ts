import type { Failure } from '../machine/requests.js';

/** One server's statistics, or what some answers add to them, as a row of the `servers` table. */
export interface ServerStats {
  server: string;
  responses: number;
  refusals: number;
  errors: number;
  timeouts: number;
  timed_answers: number;
  latency_sum_ms: number;
  bytes_sent: number;
  last_answer_at: number | null;
}

const SUMS = [
  'responses',
  'refusals',
  'errors',
  'timeouts',
  'timed_answers',
  'latency_sum_ms',
  'bytes_sent',
] as const;

export interface CountedAnswer {
  readonly status: 'ok' | Failure['status'];
  readonly time: number;
  readonly latencyMs: number;
  readonly httpStatus?: number | undefined;
  readonly bytesSent: number;
  /** It said that the server was full, or granted none of an allocation. */
  readonly isRefusal: boolean;
  /** Its duration depends on its length, so it says little of the server's latency. */
  readonly isTransfer: boolean;
}

/** Adds answers up by server. */
export class ServerStatsCounter {
  readonly #byServer = new Map<string, ServerStats>();

  add(server: string, answer: CountedAnswer): void {
    const { status } = answer;
    if (status === 'abandoned') return;
    const stats = this.#statsOf(server);
    stats.responses += 1;
    if (answer.isRefusal) stats.refusals += 1;
    if (status === 'transient' || status === 'permanent') stats.errors += 1;
    if (status === 'timeout') stats.timeouts += 1;
    stats.bytes_sent += answer.bytesSent;
    // Skip failures without a reply. A refused connection would make a dead server look fast.
    if (status !== 'ok' && status !== 'full' && answer.httpStatus === undefined) return;
    stats.last_answer_at = answer.time;
    if (answer.isTransfer) return;
    stats.timed_answers += 1;
    stats.latency_sum_ms += answer.latencyMs;
  }

  /** Gives the sums, and starts again from nothing. */
  take(): ServerStats[] {
    const all = [...this.#byServer.values()];
    this.#byServer.clear();
    return all;
  }

  /** Adds sums that were taken, and could not be stored. */
  putBack(all: readonly ServerStats[]): void {
    for (const earlier of all) {
      const stats = this.#statsOf(earlier.server);
      for (const column of SUMS) stats[column] += earlier[column];
      stats.last_answer_at ??= earlier.last_answer_at;
    }
  }

  #statsOf(server: string): ServerStats {
    const stats = this.#byServer.get(server) ?? {
      server,
      responses: 0,
      refusals: 0,
      errors: 0,
      timeouts: 0,
      timed_answers: 0,
      latency_sum_ms: 0,
      bytes_sent: 0,
      last_answer_at: null,
    };
    this.#byServer.set(server, stats);
    return stats;
  }
}
