import type { RunHandle, RunOptions } from '../audit/run-handle.js';
import type { AuditEntry } from '../journal/runs/audit-entry.js';
import type { ReplayOptions } from '../postmortem/replay/replay-options.js';
import type { RunReplayResult } from '../postmortem/run/replay-run.js';
import type { Run } from '../postmortem/run/run.js';
import type { ServerEvent } from '../postmortem/run/server-history.js';
import type { ExportOptions } from './history.js';

/** A stretch of time. Each end is a date, or milliseconds since the epoch. */
export interface TimeRange {
  readonly since?: number | Date;
  readonly until?: number | Date;
}

/** Which runs to list. */
export interface ListRunsOptions {
  /** Only those that were under way at or after this time. */
  readonly since?: number | Date;
  /** Only the latest so many. */
  readonly last?: number;
  /** The hidden ones too. */
  readonly all?: boolean;
}

/**
 * A run is one thing that a person or a program asked for. Each leaves a record, with every answer
 * of every server. Reading them asks no server. Wherever an id is taken, a unique prefix will do.
 */
export interface Runs {
  /** The run of this Waybill, which has every call that no other run includes. It ends at `close`. */
  readonly own: RunHandle;
  /**
   * Records some calls as one run, whose outcome is that of the work.
   *
   * @example
   * ```ts
   * await waybill.runs.record({ kind: 'backup', label: 'photos' }, async (run) => {
   *   run.onDegraded(({ cause, remedy }) => console.warn(cause, remedy));
   *   await vault.put('a.jpg', { path });
   * });
   * ```
   */
  record<T>(options: RunOptions, work: (run: RunHandle) => Promise<T>): Promise<T>;
  /** Begins a run that its caller ends, for work that comes in pieces. */
  start(options: RunOptions): RunHandle;

  /** Oldest first. */
  list(options?: ListRunsOptions): AsyncIterable<Run>;
  find(id: string): Promise<Run | undefined>;
  /** A run's audit. The requests that succeeded in its uploads are only counted: see `history.log`. */
  log(id: string, options?: TimeRange & { readonly server?: string }): AsyncIterable<AuditEntry>;
  /** A server's history over all runs, with when it went away and came back. */
  serverLog(server: string, options?: TimeRange): AsyncIterable<ServerEvent>;
  /** Replays each of a run's uploads and trims. */
  replay(id: string, options?: Omit<ReplayOptions, 'to'>): Promise<RunReplayResult>;
  /** A run with its audit, uploads and trims, as hash-chained JSON Lines with no secret in them. */
  export(id: string, options?: ExportOptions): AsyncIterable<string>;
  /** A run as an HTML document that needs no network. */
  report(id: string, options?: ExportOptions): Promise<string>;
}
