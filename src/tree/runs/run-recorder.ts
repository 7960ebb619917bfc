import { randomBytes } from 'node:crypto';
import { resolve } from 'node:path';
import type { Waybill } from '../../api/waybill.js';
import { ignoreError } from '../../base/ignore-error.js';
import { asWaybillError, type ErrorCode } from '../../errors.js';
import { toBase32 } from '../../format/base32.js';
import { UploadError } from '../../orchestrator/upload-status.js';
import { processTags } from '../../runtime/process-tags.js';
import { runtimeOf } from '../../runtime/runtime.js';
import { checkDirectory, checkPutOptions } from '../check-options.js';
import type { PutTreeOptions } from '../options.js';
import type { PutTreeProgress, PutTreeResult, SkippedEntry } from '../results.js';
import { saveRun, type RunRecord } from './run-records.js';

/** Bounds each list in a record, which is kept for good. */
const MAX_RECORDED = 20;
const SAVE_EVERY_MS = 10_000;
const STATES: Partial<Record<ErrorCode, RunRecord['state']>> = {
  ABORTED: 'pause',
  PAUSED: 'pause',
  RESOURCE_LIMIT: 'pause',
  CANCELLED: 'cancel',
};

/** Keeps the record of a run up to date. Failing to write it never costs a tree its cap. */
export class RunRecorder {
  readonly #waybill: Waybill;
  #record: RunRecord;
  #progress: (() => PutTreeProgress) | undefined;

  /** Runs the work as one run. In a vault, that includes giving the tree its name. */
  static async record<Result extends PutTreeResult>(
    waybill: Waybill,
    { directory, storedAs }: Pick<RunRecord, 'directory' | 'storedAs'>,
    options: PutTreeOptions,
    work: (recorder: RunRecorder) => Promise<Result>,
  ): Promise<Result> {
    checkDirectory(directory);
    checkPutOptions(options);
    const journal = await runtimeOf(waybill).journal();
    const [newest] = await journal.list({ order: 'newest', limit: 1 });
    const path = resolve(directory);
    const recorder = new RunRecorder(waybill, {
      directory: path,
      label: options.label ?? path,
      storedAs,
      afterUpload: newest?.number ?? 0,
    });
    try {
      const result = await work(recorder);
      await recorder.#succeeded(result);
      return result;
    } catch (error) {
      await recorder.#failed(error);
      throw error;
    }
  }

  private constructor(
    waybill: Waybill,
    start: Pick<RunRecord, 'directory' | 'label' | 'storedAs' | 'afterUpload'>,
  ) {
    const now = waybill.clock.now();
    this.#waybill = waybill;
    this.#record = {
      ...start,
      id: toBase32(randomBytes(10)),
      process: processTags().self,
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
  }

  get id(): string {
    return this.#record.id;
  }

  /** Call this before the first upload. `progress` is asked at each later save. */
  begin(treeId: string, progress: () => PutTreeProgress): Promise<void> {
    this.#progress = progress;
    return this.#save({ treeId, skipped: [] });
  }

  /** Shows that the run is alive, and how far it has got, if that has not been done lately. */
  tick(): void {
    if (this.#waybill.clock.now() - this.#record.updatedAt >= SAVE_EVERY_MS) void this.#save({});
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

  #succeeded(result: PutTreeResult): Promise<void> {
    const first = (paths: readonly string[]): string[] => paths.slice(0, MAX_RECORDED);
    return this.#save({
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
  }

  #failed(thrown: unknown): Promise<void> {
    const { code, message } = asWaybillError(thrown);
    // The upload that ended the run comes first.
    const cause = thrown instanceof UploadError ? [thrown.upload.id] : [];
    const troubledUploads = [...new Set([...cause, ...this.#record.troubledUploads])];
    return this.#save({ state: STATES[code] ?? 'fail', error: { code, message }, troubledUploads });
  }

  async #save(changes: Partial<RunRecord>): Promise<void> {
    const updatedAt = this.#waybill.clock.now();
    this.#record = { ...this.#record, ...this.#progress?.(), ...changes, updatedAt };
    await saveRun(this.#waybill, this.#record).catch(ignoreError);
  }
}
