import { resolve } from 'node:path';
import type { Waybill } from '../../api/waybill.js';
import type { RunNotes } from '../../audit/run-handle.js';
import type { RunRecorder } from '../../audit/run-recorder.js';
import { pluralize } from '../../base/format-text.js';
import { asWaybillError, type ErrorCode } from '../../errors.js';
import { UploadError } from '../../orchestrator/upload-status.js';
import { runtimeOf } from '../../runtime/runtime.js';
import { checkDirectory, checkPutOptions } from '../check-options.js';
import type { PutTreeOptions } from '../options.js';
import type { PutTreeProgress, PutTreeResult, SkippedEntry } from '../results.js';
import { storedFormOf, type TreeRunRecord } from './run-records.js';

/** Bounds each list in a record, which is kept for good. */
const MAX_RECORDED = 20;
const SAVE_EVERY_MS = 10_000;
const RETRY = 'Run it again. It goes on from what is stored.';
const STATES: Partial<Record<ErrorCode, TreeRunRecord['state']>> = {
  ABORTED: 'pause',
  PAUSED: 'pause',
  RESOURCE_LIMIT: 'pause',
  CANCELLED: 'cancel',
};

/** Adds a tree's own facts to its run. Failing to write them never costs a tree its cap. */
export class TreeRecorder {
  readonly run: RunRecorder;
  readonly #waybill: Waybill;
  #record: TreeRunRecord;
  #progress: (() => PutTreeProgress) | undefined;

  /** Runs the work as one run. In a vault, that includes giving the tree its name. */
  static async record<Result extends PutTreeResult>(
    waybill: Waybill,
    { directory, storedAs }: Pick<TreeRunRecord, 'directory' | 'storedAs'>,
    options: PutTreeOptions,
    work: (recorder: TreeRecorder) => Promise<Result>,
  ): Promise<Result> {
    checkDirectory(directory);
    checkPutOptions(options);
    const journal = await runtimeOf(waybill).journal();
    const [newest] = await journal.list({ order: 'newest', limit: 1 });
    const path = resolve(directory);
    const label = options.label ?? path;
    const run = runtimeOf(waybill).runs.start({ kind: 'put', label });
    const recorder = new TreeRecorder(waybill, run, {
      directory: path,
      label,
      storedAs,
      afterUpload: newest?.number ?? 0,
    });
    try {
      const result = await run.include(() => work(recorder));
      await recorder.#succeeded(result);
      return result;
    } catch (error) {
      await recorder.#failed(error);
      throw error;
    }
  }

  private constructor(
    waybill: Waybill,
    run: RunRecorder,
    start: Pick<TreeRunRecord, 'directory' | 'label' | 'storedAs' | 'afterUpload'>,
  ) {
    const now = waybill.clock.now();
    this.run = run;
    this.#waybill = waybill;
    this.#record = {
      ...start,
      id: run.id,
      treeId: null,
      state: 'transfer',
      cap: null,
      error: null,
      createdAt: now,
      updatedAt: now,
      happiness: null,
      fullHappiness: waybill.terms.total,
      rootUpload: null,
      files: 0,
      directories: 0,
      symlinks: 0,
      bytes: 0,
      skippedCount: 0,
      unchangedFiles: 0,
      bytesSent: 0,
      troubledCount: 0,
      skipped: [],
      carriedCount: 0,
      changedWhileRead: [],
      goneEmpty: [],
      missedServers: [],
      unrenewed: [],
      troubledUploads: [],
    };
    run.tree = () => storedFormOf(this.#record);
    run.note({
      activity: start.storedAs === null ? 'tree' : `tree as ${start.storedAs}`,
      effect: `The tree has no ${start.storedAs === null ? 'cap' : 'name in the vault'}.`,
      retry: RETRY,
    });
  }

  get id(): string {
    return this.#record.id;
  }

  /** Call this before the first upload. `progress` is asked at each later save. */
  begin(treeId: string, progress: () => PutTreeProgress): Promise<void> {
    this.#progress = progress;
    this.#update({ treeId, skipped: [] });
    return this.run.flush();
  }

  /** Shows that the run is alive, and how far it has got, if that has not been done lately. */
  tick(): void {
    if (this.#waybill.clock.now() - this.#record.updatedAt >= SAVE_EVERY_MS) this.#update({});
  }

  skipped(entry: SkippedEntry): void {
    const { skipped } = this.#record;
    if (skipped.length < MAX_RECORDED) {
      this.#record = { ...this.#record, skipped: [...skipped, entry] };
    }
  }

  /** Notes an upload that failed, paused or fell short of full happiness. */
  troubled(id: string): void {
    const { troubledUploads: ids, troubledCount } = this.#record;
    if (ids.includes(id)) return;
    const troubledUploads = ids.length < MAX_RECORDED ? [...ids, id] : ids;
    this.#record = { ...this.#record, troubledUploads, troubledCount: troubledCount + 1 };
  }

  async #succeeded(result: PutTreeResult): Promise<void> {
    const first = (paths: readonly string[]): string[] => paths.slice(0, MAX_RECORDED);
    this.#update({
      state: 'succeed',
      cap: result.cap,
      happiness: result.happiness,
      rootUpload: result.id,
      carriedCount: result.carriedCount,
      changedWhileRead: first(result.changedWhileRead),
      goneEmpty: first(result.goneEmpty),
      missedServers: first(result.missedServers),
      unrenewed: first(result.unrenewed),
    });
    await this.run.end(notesOfSuccess(result));
  }

  async #failed(thrown: unknown): Promise<void> {
    const { code, message } = asWaybillError(thrown);
    // The upload that ended the run comes first.
    const cause = thrown instanceof UploadError ? [thrown.upload.id] : [];
    const troubledUploads = [...new Set([...cause, ...this.#record.troubledUploads])];
    this.#update({ state: STATES[code] ?? 'fail', error: { code, message }, troubledUploads });
    await this.run.end({ error: asWaybillError(thrown) });
  }

  #update(changes: Partial<TreeRunRecord>): void {
    const updatedAt = this.#waybill.clock.now();
    this.#record = { ...this.#record, ...this.#progress?.(), ...changes, updatedAt };
    this.run.touch();
  }
}

function notesOfSuccess({ skippedCount }: PutTreeResult): RunNotes {
  if (skippedCount === 0) return { outcome: 'ok', effect: null };
  return {
    outcome: 'degraded',
    effect: `${pluralize(skippedCount, 'path')} could not be stored.`,
    nextStep: 'Make the skipped paths readable, or exclude them, and run it again.',
  };
}
