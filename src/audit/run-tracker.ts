import { hasCode, WaybillError, type ErrorCode } from '../errors.js';
import { vaultOf } from '../orchestrator/jobs/key-provider.js';
import type { StorageOf, UploadAudit } from '../orchestrator/services.js';
import { UploadError, type UploadOutcome } from '../orchestrator/upload-status.js';
import type { GridServer } from '../storage/grid-server.js';
import { auditedStorage } from './audited-storage.js';
import { RunContext } from './run-context.js';
import type { RunOptions } from './run-handle.js';
import { RunRecorder, type RunRecorderDeps } from './run-recorder.js';
import { hasFailed } from './upload-tally.js';

/** These are answers to a call, and no sign of a bad night. */
const ROUTINE: readonly ErrorCode[] = [
  'INVALID_ARGUMENT',
  'NOT_FOUND',
  'ALREADY_EXISTS',
  'CONDITION_FAILED',
];
/** An ended run is saved again at the close, in case its last requests are still open. */
const MAX_ENDED_RUNS = 64;
const MAX_UNNAMED = 250_000;

/** What the run of an open Waybill is called. */
export interface OwnRunOptions extends Partial<RunOptions> {
  /**
   * Promises that no call is made outside a run while one is open. Calls then need not be traced to
   * their run, which costs CPU time, until two runs overlap.
   */
  readonly exclusive?: boolean;
}

export interface RunTrackerDeps extends Omit<RunRecorderDeps, 'include' | 'onActive' | 'onEnd'> {
  readonly own: OwnRunOptions;
  readonly servers: readonly GridServer[];
}

/** Knows which run each request and each upload belongs to. */
export class RunTracker implements UploadAudit {
  /** It has all that no other run includes. It is recorded only once it has done something. */
  readonly own: RunRecorder;
  /** The grid, with every request recorded. */
  readonly servers: readonly GridServer[];
  readonly #deps: RunTrackerDeps;
  readonly #backEnds: ReadonlyMap<string, GridServer['storage']>;
  readonly #context = new RunContext<RunRecorder>();
  /** The runs that were started and have not ended, oldest first. */
  readonly #open = new Set<RunRecorder>();
  readonly #ended = new Set<RunRecorder>();
  readonly #runOfUpload = new Map<string, RunRecorder>();
  readonly #begunUploads = new Set<string>();
  /** The uploads for a vault's objects that have no name yet. Once stored, each has its run. */
  readonly #unnamed = new Map<string, RunRecorder | null>();

  constructor(deps: RunTrackerDeps) {
    this.#deps = deps;
    this.own = this.#newRecorder({ ...deps.own, kind: deps.own.kind ?? 'program' });
    this.#backEnds = new Map(deps.servers.map(({ id, storage }) => [id, storage]));
    this.servers = deps.servers.map((server) => ({
      ...server,
      storage: auditedStorage(server.storage, (request, call, send) =>
        this.current.watch(server.id)(request, call, send),
      ),
    }));
  }

  /** The run of the calling code. */
  get current(): RunRecorder {
    if (this.#open.size === 0) return this.own;
    const traced = this.#context.current;
    if (traced && !traced.hasEnded) return traced;
    const [oldest = this.own] = this.#deps.own.exclusive ? this.#open : [];
    return oldest;
  }

  start(options: RunOptions): RunRecorder {
    const run = this.#newRecorder(options);
    // What is left to the own run of a command is work in the background.
    if (this.#deps.own.exclusive && !this.own.hasBegun) this.own.hidden = true;
    this.#open.add(run);
    run.touch();
    return run;
  }

  /** Hears of an error that a call of the library rejects with. */
  noteError(error: unknown): void {
    if (!ROUTINE.some((code) => hasCode(error, code))) this.current.state.noteError(error);
  }

  uploadQueued(id: string): void {
    this.#runOfUpload.set(id, this.current);
  }

  duringUpload<T>(id: string, work: (storageOf: StorageOf) => Promise<T>): Promise<T> {
    const run = this.#runOfUpload.get(id) ?? this.own;
    if (!this.#begunUploads.has(id)) run.uploadBegan(id);
    this.#begunUploads.add(id);
    const storageOf: StorageOf = (server) =>
      auditedStorage(this.#backEnds.get(server.id) ?? server.storage, run.watch(server.id, id));
    return this.#include(run, () => work(storageOf));
  }

  uploadEnded(id: string, ending: UploadOutcome | Error): void {
    const run = this.#runOfUpload.get(id) ?? this.own;
    const hasBegun = this.#begunUploads.delete(id);
    const needsName = this.#unnamed.delete(id);
    this.#runOfUpload.delete(id);
    if (ending instanceof Error) {
      run.state.noteError(hasCode(ending, 'PAUSED') ? stoppedError() : ending);
      return;
    }
    if (!hasBegun) return;
    if (needsName && ending.state === 'succeed') this.#awaitName(id, run);
    run.uploadEnded(ending, needsName);
    // The error of a vault's upload reaches its caller, if at all, through a call of the vault.
    if (vaultOf(ending.metadata) !== undefined) return;
    if (run === this.own) run.hidden = this.#deps.own.hidden ?? false;
    if (hasFailed(ending)) run.state.noteError(new UploadError(ending));
    else if (ending.state === 'pause') run.state.noteError(stoppedError());
  }

  /** Says that an upload is no stored object until `uploadNamed` is called. */
  expectName(id: string): void {
    this.#unnamed.set(id, null);
    (this.#runOfUpload.get(id) ?? this.own).setNamed(id, false);
  }

  /** A pack has a name once any of its members has. */
  uploadNamed(id: string): void {
    const run = this.#unnamed.get(id);
    if (!run) return;
    this.#unnamed.delete(id);
    run.state.uploads.named();
    run.setNamed(id, true);
  }

  async flush(): Promise<void> {
    await Promise.all([this.own, ...this.#open, ...this.#ended].map((run) => run.flush()));
  }

  /** A run that its caller has not ended was interrupted. */
  async close(): Promise<void> {
    for (const run of this.#open) run.note({ outcome: 'interrupted' });
    const runs = [this.own, ...this.#open, ...this.#ended];
    this.#open.clear();
    this.#context.release();
    await Promise.all(runs.map((run) => run.close()));
  }

  /** An upload whose commit failed waits for good, so the oldest is forgotten. */
  #awaitName(id: string, run: RunRecorder): void {
    this.#unnamed.set(id, run);
    const [oldest] = this.#unnamed.keys();
    if (oldest !== undefined && this.#unnamed.size > MAX_UNNAMED) this.#unnamed.delete(oldest);
  }

  #newRecorder(options: RunOptions): RunRecorder {
    const deps = {
      ...this.#deps,
      include: <T>(run: RunRecorder, work: () => Promise<T>) => this.#include(run, work),
      onActive: (run: RunRecorder) => this.#keepIfEnded(run),
      onEnd: (run: RunRecorder) => this.#onEnd(run),
    };
    return new RunRecorder(deps, options);
  }

  #include<T>(run: RunRecorder, work: () => Promise<T>): Promise<T> {
    const isAlone = this.#open.size === 1 && this.#open.has(run) && this.#deps.own.exclusive;
    return this.#open.size === 0 || isAlone ? work() : this.#context.enter(run, work);
  }

  #onEnd(run: RunRecorder): void {
    this.#open.delete(run);
    if (this.#open.size === 0) this.#context.release();
    if (run.requests.all.length > 0) this.#keepIfEnded(run);
  }

  #keepIfEnded(run: RunRecorder): void {
    if (!run.hasEnded || run === this.own) return;
    this.#ended.add(run);
    const [oldest] = this.#ended;
    if (oldest && this.#ended.size > MAX_ENDED_RUNS) this.#ended.delete(oldest);
  }
}

function stoppedError(): WaybillError {
  return new WaybillError('ABORTED', 'An upload was paused.');
}
