import { batchCalls } from '../base/batch-calls.js';
import type { Clock } from '../base/clock.js';
import { ignoreError } from '../base/ignore-error.js';
import type { RunJournal } from '../journal/runs/run-journal.js';
import type { RunRecord } from '../journal/runs/run-record.js';
import type { AuditBuffer } from './audit-buffer.js';

/** A kill loses at most so much of a run's audit. No request waits for it. */
const SAVE_AFTER_MS = 1000;

export interface RunWriterDeps {
  readonly clock: Clock;
  readonly buffer: AuditBuffer;
  /** Undefined if there is none to use: a restore must work without a journal. */
  tryJournal(): Promise<RunJournal | undefined>;
  /** Called just before each save. */
  recordNow(): RunRecord;
}

/** Writes a run's record and its audit to the journal, one save at a time. */
export class RunWriter {
  readonly #deps: RunWriterDeps;
  readonly #save = batchCalls(
    async (journals: (RunJournal | undefined)[]) => {
      await this.#write(journals.find((journal) => journal !== undefined));
      return journals;
    },
    { concurrency: 1, maxItems: Infinity, maxBytes: Infinity, bytesOf: () => 0 },
  );
  #cancelTimer: (() => void) | undefined;
  #isClosed = false;

  constructor(deps: RunWriterDeps) {
    this.#deps = deps;
  }

  saveLater(): void {
    if (this.#isClosed) return;
    this.#cancelTimer ??= this.#deps.clock.after(SAVE_AFTER_MS, () => void this.trySave());
  }

  /** What the journal does not take is kept for the next save. */
  async trySave(): Promise<void> {
    this.#stopTimer();
    if (!this.#isClosed) await this.#save(undefined).catch(ignoreError);
  }

  /** Resolves once all so far is durable, and rejects if the journal does not take it. */
  async save(journal: RunJournal): Promise<void> {
    await this.#save(journal);
  }

  async close(): Promise<void> {
    const saving = this.trySave();
    this.#isClosed = true;
    await saving;
  }

  async #write(given: RunJournal | undefined): Promise<void> {
    const { buffer } = this.#deps;
    const journal = given ?? (await this.#deps.tryJournal());
    if (!journal) return;
    this.#stopTimer();
    const record = this.#deps.recordNow();
    const batch = buffer.take();
    try {
      await journal.saveRun({ record, ...batch });
    } catch (error) {
      buffer.putBack(batch);
      throw error;
    }
  }

  #stopTimer(): void {
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
  }
}
