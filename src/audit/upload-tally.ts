import type { UploadMark } from '../journal/runs/audit-entry.js';
import type { Redundancy, UploadCounts } from '../journal/runs/run-record.js';
import type { UploadOutcome } from '../orchestrator/upload-status.js';

/** Counts what becomes of a run's uploads. */
export class UploadTally {
  weakest: Redundancy | null = null;
  readonly #best: Omit<Redundancy, 'happiness'>;
  readonly #counts = { begun: 0, stored: 0, degraded: 0, unnamed: 0, failed: 0 };

  constructor(best: Omit<Redundancy, 'happiness'>) {
    this.#best = best;
  }

  get counts(): UploadCounts {
    return { ...this.#counts };
  }

  began(): void {
    this.#counts.begun++;
  }

  /** Gives the state to record. */
  ended(outcome: UploadOutcome, needsName: boolean): UploadMark['state'] {
    const { state, happiness, missed = [] } = outcome;
    if (hasFailed(outcome)) this.#counts.failed++;
    if (state !== 'succeed') return state;
    this.#counts[needsName ? 'unnamed' : 'stored']++;
    if (missed.length === 0 || happiness >= this.#best.possible) return state;
    this.#counts.degraded++;
    if (happiness < (this.weakest?.happiness ?? Infinity)) {
      this.weakest = { ...this.#best, happiness };
    }
    return 'degraded';
  }

  named(): void {
    this.#counts.unnamed--;
    this.#counts.stored++;
  }
}

/** A pause or a cancel that somebody asked for is no failure. */
export function hasFailed({ state, error }: UploadOutcome): boolean {
  if (state !== 'pause') return state === 'fail';
  return error !== null && (error.code !== 'PAUSED' || error.servers !== undefined);
}
