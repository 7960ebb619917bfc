import { WaybillError } from '../../src/errors.js';
import { Recorder } from '../../src/orchestrator/loop/recorder.js';

/** No process may make this many commits. */
const MAX_COMMITS = 3000;
/** The errors that an interruption may cause in the work of its process. */
const INTERRUPTION_CODES = ['JOURNAL_FAILED', 'CLOSED', 'PAUSED'];

/** The state machine's state in the process, at the time when it made each batch. */
const liveStates = new WeakMap();
const { takeBatch } = Recorder.prototype;
Recorder.prototype.takeBatch = function () {
  const batch = takeBatch.call(this);
  if (batch) liveStates.set(batch, this.upload);
  return batch;
};

/** Each caller needs its own: a shared promise would keep all that ever waited for it in memory. */
const never = () => new Promise(() => {});

/**
 * One process with one open Waybill. It can have an interruption, with these fields:
 * - `kind`: `crash`, `power-cut`, `full-disk`, `close`, `pause`, `cancel` or `suspend`;
 * - `commit`: the number of the commit at which it happens, or else
 * - `state`: it happens at the first commit that leaves an upload in this state;
 * - `afterMs`: how long after that commit, or negative for just before it;
 * - `lostCommits`: a power cut comes this many commits later, and the journal loses them;
 * - `forMs`: how long a suspension lasts.
 */
export class SimulatedProcess {
  /** Whether the interruption has happened. */
  wasInterrupted = false;
  isDead = false;
  /** What the work resolved to, if it did. */
  result;
  /** After a power cut: the `image` of the journal that is left, and its `commitCount`. */
  journalAfterCrash;

  #simulation;
  #interruption;
  #commitCount = 0;
  #durableJournal;
  #isDiskFull = false;
  #closing;
  #onCrash;

  constructor(simulation, interruption, options) {
    this.#simulation = simulation;
    this.#interruption = interruption;
    this.waybill = simulation.fixture.open({
      ...options,
      wrapJournal: (journal) => this.#watch(journal),
    });
  }

  async run(work) {
    const crashed = new Promise((resolve) => (this.#onCrash = resolve));
    const working = async () => {
      this.result = await work(this.waybill, this).catch((error) => {
        if (!this.wasInterrupted || !INTERRUPTION_CODES.includes(error.code)) throw error;
      });
      await this.#closing;
    };
    await Promise.race([crashed, working()]);
    this.#kill();
  }

  #kill() {
    this.isDead = true;
    this.waybill.kill();
  }

  #watch(journal) {
    const create = async (upload) => {
      const creation = await journal.create(upload);
      if (creation.created) {
        this.#simulation.recordCommit({ id: upload.id, events: [upload.first] });
      }
      return creation;
    };
    return { ...journal, create, append: (id, batch) => this.#append(journal, id, batch) };
  }

  async #append(journal, id, batch) {
    if (++this.#commitCount > MAX_COMMITS) throw new Error('the process does not end');
    const { kind, afterMs } = this.#interruption ?? {};
    const isDue = this.#isInterruptionDue(batch);
    if (isDue && (afterMs < 0 || kind === 'full-disk')) this.#interrupt();
    if (this.#isDiskFull) throw new WaybillError('JOURNAL_FAILED', 'The disk is full.');
    if (this.isDead) return never();

    await journal.append(id, batch);
    this.#simulation.recordCommit({ id, events: batch.events, live: liveStates.get(batch) });
    if (isDue && afterMs === 0) this.#interrupt();
    else if (isDue) this.#simulation.clock.after(afterMs, () => this.#interrupt());
    if (this.isDead) return never();
  }

  #isInterruptionDue({ events }) {
    if (!this.#interruption) return false;
    const { kind, commit, state, lostCommits } = this.#interruption;
    if (state) return events.at(-1).state === state;
    if (kind !== 'power-cut') return this.#commitCount === commit;
    if (this.#commitCount === commit) {
      const { fixture, commits } = this.#simulation;
      this.#durableJournal = { image: fixture.db.serialize(), commitCount: commits.length };
    }
    return this.#commitCount === commit + lostCommits;
  }

  #interrupt() {
    if (this.wasInterrupted || this.isDead) return;
    const { kind, forMs } = this.#interruption;
    this.wasInterrupted = true;
    this.#simulation.note(`the process is interrupted: ${kind}`);
    switch (kind) {
      case 'full-disk':
        this.#isDiskFull = true;
        return;
      case 'suspend':
        return this.waybill.suspend(forMs);
      case 'close':
        this.#closing = this.waybill.close();
        return;
      case 'pause':
      case 'cancel': {
        const stop = (id) => this.waybill[kind](id);
        this.#closing = Promise.allSettled(this.#simulation.unfinishedIds.map(stop));
        return;
      }
      default:
        this.journalAfterCrash = this.#durableJournal;
        this.#kill();
        this.#onCrash();
    }
  }
}
