import { hasCode } from '../errors.js';
import { toBase32 } from '../format/base32.js';
import type { VerifyCap } from '../format/cap.js';
import { exactGeometryOf } from '../format/geometry.js';
import type { Journal } from '../journal/journal.js';
import type { RepairRequest, RepairRun } from '../orchestrator/jobs/repair-job.js';
import type { PlacementPolicy } from '../placement/layout.js';
import type { GridClient } from './grid-client.js';
import { ranToEnd, repairResultOf } from './repair-result.js';
import { RepairState, type Restraint } from './repair-state.js';
import type { FileHealth, RepairResult, TrimResult } from './results.js';
import { NOT_TRIMMED, Trimmer } from './trim.js';

/** One run finishes an earlier repair, one meets corruption, and one mends it. */
const MAX_RUNS = 3;

/** What carries repairs out. */
export interface Repairer {
  readonly journal: Journal;
  /** The home's secret, under which it takes leases. */
  readonly secret: Uint8Array;
  readonly policy: PlacementPolicy;
  /** It pauses the run when the signal aborts. */
  run(request: RepairRequest, signal: AbortSignal): Promise<RepairRun>;
  cancel(id: string): Promise<unknown>;
}

export interface RepairSettings {
  readonly verify: boolean;
  /** Begin no run that would do nothing, so that sweeps do not fill the journal. */
  readonly skipIfNoGain: boolean;
  readonly trim: boolean;
  readonly restraint?: Restraint | undefined;
}

/** One repair of one file: its surveys, its runs of the state machine, and its trim. */
export class FileRepair {
  readonly #client: GridClient;
  readonly #repairer: Repairer;
  readonly #cap: VerifyCap;
  readonly #settings: RepairSettings;
  readonly #file: RepairState;
  /** Those after the first. */
  readonly #surveys: FileHealth[] = [];
  readonly #runs: RepairRun[] = [];

  constructor(client: GridClient, repairer: Repairer, cap: VerifyCap, settings: RepairSettings) {
    this.#client = client;
    this.#repairer = repairer;
    this.#cap = cap;
    this.#settings = settings;
    this.#file = new RepairState(client, repairer.journal, cap, settings.verify);
  }

  async run(): Promise<RepairResult> {
    await this.#file.refresh();
    // Every later survey follows a change or leads to one, so it must be fresh.
    this.#client.bulk?.exclude(toBase32(this.#cap.storageIndex));
    const before = this.#file.health;
    await this.#mend({ isForced: !this.#settings.skipIfNoGain });
    const trimmed = this.#settings.trim ? await this.#trim() : NOT_TRIMMED;
    await this.#cancelIfLostForGood();
    return repairResultOf(before, this.#surveys, this.#runs, trimmed);
  }

  /** Runs the state machine and surveys again, and repeats that while it finds new damage. */
  async #mend({ isForced }: { readonly isForced: boolean }): Promise<void> {
    const file = this.#file;
    let isDue = file.health.recoverable && (isForced || (await this.#mayGain()));
    for (let count = 0; isDue && count < MAX_RUNS; count++) {
      const run = await this.#runOnce();
      this.#client.signal.throwIfAborted();
      if (run) this.#runs.push(run);
      if (!run || run.error?.code === 'UNRECOVERABLE') file.enableFullVerify();
      else if (!run.resumed && ranToEnd(run)) await file.markHandled();
      await this.#survey();
      const hasNews = !run || (ranToEnd(run) && (run.resumed || file.hasNewDamage));
      isDue = hasNews && file.health.recoverable && (await this.#mayGain());
    }
  }

  #mayGain(): Promise<boolean> {
    return this.#file.mayGain(this.#repairer.policy, this.#settings.restraint);
  }

  /** Undefined if not one share gives the file's geometry. */
  async #runOnce(): Promise<RepairRun | undefined> {
    const file = this.#file;
    const { signal } = this.#client;
    const segmentSize = await file.segmentSize().catch((error: unknown) => {
      signal.throwIfAborted();
      if (!hasCode(error, 'UNRECOVERABLE')) throw error;
    });
    if (typeof segmentSize !== 'number') return undefined;
    const { happy } = file.health;
    const rules = this.#settings.restraint?.rules;
    const request = { cap: this.#cap, happy, rules, segmentSize, ...file.damage };
    return this.#repairer.run(request, signal);
  }

  async #trim(): Promise<TrimResult> {
    const file = this.#file;
    const cap = this.#cap;
    const trimmer = new Trimmer(this.#client, this.#repairer, cap);
    if (this.#runs.at(-1)?.error || !(await trimmer.hasWork(file.survey))) return NOT_TRIMMED;
    file.enableFullVerify();
    await this.#survey();
    // A trim is recorded under the id of a run, so there must be one.
    await this.#mend({ isForced: this.#runs.length === 0 });
    const run = this.#runs.at(-1);
    if (run?.error !== null) return NOT_TRIMMED;
    const { shareBytes } = exactGeometryOf({ ...cap, segmentSize: await file.segmentSize() });
    const trimmed = await trimmer.trim(run.id, file.survey, shareBytes);
    await this.#survey();
    return trimmed;
  }

  /** If waiting cannot help, the room that a paused run has reserved is of no use. */
  async #cancelIfLostForGood(): Promise<void> {
    const { recoverable, unreachable, unreadable } = this.#file.health;
    const last = this.#runs.at(-1);
    if (!last?.paused || recoverable || unreachable.length + unreadable.length > 0) return;
    await this.#repairer.cancel(last.id);
    this.#runs.splice(-1, 1, { ...last, paused: false, error: null });
  }

  async #survey(): Promise<void> {
    await this.#file.refresh();
    this.#surveys.push(this.#file.health);
  }
}
