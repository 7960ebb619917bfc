import { callIgnoringErrors } from '../../base/call-ignoring-errors.js';
import type { Clock } from '../../base/clock.js';
import { WaybillError, type ErrorCode } from '../../errors.js';
import { UploadError } from '../../orchestrator/upload-status.js';
import type { PutTreeOptions } from '../options.js';
import type { PutTreeProgress, PutTreeResult, StoredEntry, StoreResult } from '../results.js';
import type { TreeRecorder } from '../runs/tree-recorder.js';
import { Omissions } from '../scan/omissions.js';
import { MAX_LISTED, TreeStats } from '../tree-counts.js';
import { ProgressMeter } from './progress-meter.js';

/** These are one entry's own fault. */
const ENTRY_FAULTS: readonly ErrorCode[] = [
  'SOURCE_NOT_FOUND',
  'SOURCE_UNREADABLE',
  'SOURCE_CHANGED',
  'INVALID_DIRECTORY',
];
/** Number of failures in a row that mean the grid is down. One file may just be too large. */
const MAX_CONSECUTIVE_REFUSALS = 8;

/** Keeps the counts of one run of `putTree`, and tells a bad file from a bad grid. */
export class PutReport {
  readonly omissions = new Omissions();
  /** Only a run with a listener has one. */
  readonly meter: ProgressMeter | undefined;
  readonly #options: PutTreeOptions;
  readonly #recorder: TreeRecorder;
  readonly #stats: TreeStats;
  readonly #changedWhileRead: string[] = [];
  readonly #missedServers = new Set<string>();
  readonly #unrenewed = new Set<string>();
  readonly #carriedMounts: string[] = [];
  #carriedCount = 0;
  #unchangedFiles = 0;
  #bytesSent = 0;
  #happiness: number | null = null;
  #confirmedAt: number | null = null;
  #refusal: UploadError | null = null;
  #refusalsInARow = 0;

  constructor(options: PutTreeOptions, recorder: TreeRecorder, clock: Clock) {
    const { onProgress } = options;
    this.#recorder = recorder;
    this.#options = options;
    this.#stats = new TreeStats(options.onSkip);
    this.meter =
      onProgress &&
      new ProgressMeter({ clock, run: recorder.run, counts: () => this.progress(), onProgress });
  }

  /** The first upload that the servers did not complete. With one, the tree gets no cap. */
  get refusal(): UploadError | null {
    return this.#refusal;
  }

  stored(path: string, type: StoredEntry['type'], result: StoreResult, bytes = 0): void {
    const { action, id, happiness, confirmedAt } = result;
    const { onEntry } = this.#options;
    this.#stats.add(type, bytes);
    if (type === 'file' && action !== 'stored') this.#unchangedFiles++;
    if (action === 'unchanged') this.#confirmedAt = least(this.#confirmedAt, confirmedAt);
    if (id !== null) this.#refusalsInARow = 0;
    this.#happiness = least(this.#happiness, happiness);
    if (onEntry) callIgnoringErrors(() => onEntry({ path, type, ...result }));
    this.#reportProgress();
  }

  /** Counts a file, link or directory that is taken from the previous tree. */
  carried(type: StoredEntry['type'], bytes: number): void {
    this.#stats.add(type, bytes);
    this.#reportProgress();
  }

  carriedMount(path: string): void {
    this.#carriedMounts.push(path);
  }

  skipped(path: string, error: WaybillError, isCarried: boolean): void {
    if (isCarried) this.#carriedCount++;
    const entry = this.#stats.skip(path, error, isCarried);
    this.#recorder.skipped(entry);
    this.#reportProgress();
  }

  /** Takes an error that is not the entry's own fault. It throws if the error ends the run. */
  refused(error: unknown): 'refused' {
    if (!(error instanceof UploadError) || error.code === 'RESOURCE_LIMIT') throw error;
    this.#refusal ??= error;
    if (++this.#refusalsInARow >= MAX_CONSECUTIVE_REFUSALS) throw this.#refusal;
    return 'refused';
  }

  sent(bytes: number): void {
    this.#bytesSent += bytes;
    this.#reportProgress();
  }

  missed(servers: readonly string[]): void {
    for (const server of servers) this.#missedServers.add(server);
  }

  unrenewed(servers: readonly string[]): void {
    for (const server of servers) this.#unrenewed.add(server);
  }

  troubled(uploadId: string): void {
    this.#recorder.troubled(uploadId);
  }

  changedWhileRead(path: string): void {
    if (this.#changedWhileRead.length < MAX_LISTED) this.#changedWhileRead.push(path);
  }

  result({ cap, id }: StoreResult, goneEmpty: readonly string[]): PutTreeResult {
    return {
      cap,
      id,
      runId: this.#recorder.id,
      happiness: this.#happiness,
      confirmedAt: this.#confirmedAt,
      ...this.progress(),
      skipped: this.#stats.skipped,
      ...this.omissions.result(),
      carriedCount: this.#carriedCount,
      goneEmpty,
      carriedMounts: this.#carriedMounts,
      missedServers: [...this.#missedServers].sort(),
      unrenewed: [...this.#unrenewed].sort(),
      changedWhileRead: this.#changedWhileRead,
    };
  }

  progress(): PutTreeProgress {
    const { files, directories, symlinks, bytes, skippedCount } = this.#stats.counts;
    const unchangedFiles = this.#unchangedFiles;
    const bytesSent = this.#bytesSent;
    return { files, directories, symlinks, bytes, skippedCount, unchangedFiles, bytesSent };
  }

  #reportProgress(): void {
    this.#recorder.tick();
    this.meter?.moved();
  }
}

export function isSourceFault(error: unknown): error is WaybillError {
  return error instanceof WaybillError && ENTRY_FAULTS.includes(error.code);
}

function least(left: number | null, right: number | null): number | null {
  return left === null || right === null ? (left ?? right) : Math.min(left, right);
}
