import type { Waybill } from '../../api/waybill.js';
import { callIgnoringErrors } from '../../base/call-ignoring-errors.js';
import { withoutSecrets } from '../../base/without-secrets.js';
import type { FileOutcome, KnownFile } from '../../health/results.js';
import type { Journal } from '../../journal/journal.js';
import { defaultPolicy } from '../../placement/decide.js';
import type { MaintenanceSettings } from '../../runtime/maintenance-settings.js';
import { runtimeOf, type Runtime } from '../../runtime/runtime.js';
import type { MaintainOptions, MaintenanceProgress, MaintenanceTotals } from '../options.js';
import { RepairPolicy } from '../repair-policy.js';
import { saveState, type MaintenanceState, type Step } from '../state.js';
import { Sweep } from '../sweep.js';
import { GridView } from '../verdict/grid-view.js';

export interface RoundDeps {
  readonly waybill: Waybill;
  readonly journal: Journal;
  readonly settings: MaintenanceSettings;
  readonly options: MaintainOptions;
  /** It has just been told which servers are away. */
  readonly state: MaintenanceState;
  readonly signal: AbortSignal;
  /** Nothing new begins after this time. */
  readonly deadline: number;
}

export const NO_TOTALS: MaintenanceTotals = {
  checkedFiles: 0,
  repairedHeads: 0,
  repairedFiles: 0,
  renewedFiles: 0,
  bytesSent: 0,
  bytesVerified: 0,
  badShares: 0,
  freedBytes: 0,
  repackedPacks: 0,
  forgottenFiles: 0,
  prunedUploads: 0,
};

/** What the steps of one maintenance share. Close it afterwards. */
export class Round {
  readonly waybill: Waybill;
  readonly runtime: Runtime;
  readonly journal: Journal;
  readonly settings: MaintenanceSettings;
  readonly state: MaintenanceState;
  readonly view: GridView;
  readonly repairs: RepairPolicy;
  readonly sweep: Sweep;
  readonly signal: AbortSignal;
  readonly isDryRun: boolean;
  readonly totals: { -readonly [Key in keyof MaintenanceTotals]: number } = { ...NO_TOTALS };
  /** Set once a step has left files for the next maintenance. */
  wasCutShort = false;
  readonly #deps: RoundDeps;
  #step: MaintenanceProgress['step'] = 'heads';

  constructor(deps: RoundDeps) {
    const { waybill, state, settings, signal } = deps;
    this.#deps = deps;
    this.waybill = waybill;
    this.runtime = runtimeOf(waybill);
    this.journal = deps.journal;
    this.settings = settings;
    this.state = state;
    this.isDryRun = deps.options.dryRun ?? false;
    this.view = new GridView(this.runtime, state, [], settings.rebuildAfterMs);
    this.repairs = new RepairPolicy(this.view, this.runtime.services.policy ?? defaultPolicy);
    this.sweep = new Sweep(this.runtime, { signal });
    this.signal = this.sweep.signal;
    for (const { id, absence } of this.view.away) {
      this.sweep.session.client.takeAsAway(id, absence?.message ?? '');
    }
  }

  get now(): number {
    return this.waybill.clock.now();
  }

  get isOutOfTime(): boolean {
    return this.now >= this.#deps.deadline;
  }

  begin(step: MaintenanceProgress['step']): void {
    this.#step = step;
    this.state.failures = this.state.failures.filter((failure) => failure.step !== step);
    this.#report(0, null);
  }

  /** Only the first failure of a step is kept. The audit has every answer of the servers. */
  noteFailure(step: Step, message: string): void {
    if (this.state.failures.some((failure) => failure.step === step)) return;
    this.state.failures.push({ step, message: withoutSecrets(message) });
  }

  /** Works on files, several at a time, until the time is up. It always begins the first. */
  async *over<File extends KnownFile, Result>(
    files: Iterable<File> | AsyncIterable<File>,
    totalFiles: number,
    work: (file: File) => Promise<Result>,
  ): AsyncGenerator<FileOutcome<Result>, void> {
    let done = 0;
    for await (const outcome of this.sweep.over(this.#whileInTime(files), work)) {
      done++;
      this.#report(done, Math.max(done, totalFiles));
      yield outcome;
    }
  }

  save(): Promise<void> {
    return this.isDryRun ? Promise.resolve() : saveState(this.journal, this.state);
  }

  close(): Promise<void> {
    return this.sweep.session.close();
  }

  async *#whileInTime<File>(
    files: Iterable<File> | AsyncIterable<File>,
  ): AsyncGenerator<File, void> {
    let isFirst = true;
    for await (const file of files) {
      if (!isFirst && this.isOutOfTime) {
        this.wasCutShort = true;
        return;
      }
      isFirst = false;
      yield file;
    }
  }

  #report(files: number, totalFiles: number | null): void {
    callIgnoringErrors(() =>
      this.#deps.options.onProgress?.({ step: this.#step, files, totalFiles }),
    );
  }
}
