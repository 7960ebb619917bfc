import { withoutSecrets } from '../base/without-secrets.js';
import { messageOf, WaybillError, type ErrorCode } from '../errors.js';
import type { Redundancy, RunEnding, RunSummary } from '../journal/runs/run-record.js';
import type { Problem } from '../machine/events.js';
import type { RunNotes } from './run-handle.js';
import { ServerTallies } from './server-tallies.js';
import { UploadTally } from './upload-tally.js';

const MAX_MESSAGE_LENGTH = 1000;
const MAX_VAULTS = 20;
/** The caller asked for the work to stop. */
const STOPPED: readonly ErrorCode[] = ['ABORTED', 'CANCELLED', 'CLOSED'];

/** All that is known of a run, and the outcome that follows from it. */
export class RunState {
  readonly servers = new ServerTallies();
  readonly uploads: UploadTally;
  readonly repaired = new Set<string>();
  readonly #vaults = new Set<string>();
  #notes: RunNotes = {};
  #firstError: Problem | null = null;
  #commits = 0;

  constructor(best: Omit<Redundancy, 'happiness'>) {
    this.uploads = new UploadTally(best);
  }

  note(notes: RunNotes): void {
    this.#notes = { ...this.#notes, ...notes };
  }

  noteError(error: unknown): void {
    if (this.#firstError && !STOPPED.includes(this.#firstError.code)) return;
    this.#firstError = problemOf(error);
  }

  noteCommit(vault: string): void {
    this.#commits++;
    if (this.#vaults.size < MAX_VAULTS) this.#vaults.add(vault);
  }

  get notes(): RunNotes {
    return this.#notes;
  }

  /** Whether it has stored something without a server that should have it. */
  get hasStoredWeakly(): boolean {
    return this.uploads.weakest !== null || (this.#commits > 0 && this.#lacksServer);
  }

  /** How the run would end now. Unless its caller says, the errors of its calls do. */
  get ending(): RunEnding {
    const error = this.#error;
    const { outcome = error ? endingOfError(error) : 'ok' } = this.#notes;
    const isDegraded = this.hasStoredWeakly || this.#lacksServer || this.uploads.counts.failed > 0;
    return outcome === 'ok' && isDegraded ? 'degraded' : outcome;
  }

  summarize(outcome: RunEnding | null, unrecorded: number): RunSummary {
    const { activity = null, effect = null, retry = null, nextStep = null } = this.#notes;
    return {
      error: outcome === 'ok' || outcome === 'degraded' ? null : this.#error,
      activity,
      effect,
      retry,
      nextStep,
      needsRepair: this.#notes.needsRepair === true || this.hasStoredWeakly,
      vaults: [...this.#vaults],
      repaired: [...this.repaired],
      commits: this.#commits,
      uploads: this.uploads.counts,
      weakest: this.uploads.weakest,
      servers: this.servers.list(),
      unrecorded,
    };
  }

  get #error(): Problem | null {
    return this.#notes.error === undefined ? this.#firstError : problemOf(this.#notes.error);
  }

  get #lacksServer(): boolean {
    return this.servers.failingSince(-Infinity).length > 0;
  }
}

function endingOfError({ code }: Problem): RunEnding {
  return STOPPED.includes(code) ? 'interrupted' : 'failed';
}

/** An error of the caller's own has no code, and gets `INTERNAL`. */
function problemOf(error: unknown): Problem {
  const isAbort = error instanceof Error && error.name === 'AbortError';
  const foreignCode = isAbort ? 'ABORTED' : 'INTERNAL';
  return {
    code: error instanceof WaybillError ? error.code : foreignCode,
    message: withoutSecrets(messageOf(error)).slice(0, MAX_MESSAGE_LENGTH),
  };
}
