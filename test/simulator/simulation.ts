import Database from 'better-sqlite3';
import { SimulatedFixture } from '../support/simulated-fixture.js';
import { SimulatedProcess } from './simulated-process.js';

const FINAL_STATES = ['succeed', 'fail', 'cancel'];
/** No process may run for this many time-outs, apart from the time for which it is suspended. */
const MAX_TIMEOUTS = 400;

/** The last simulation's database, emptied. Creating tables and statements takes 2 ms. */
let spareDatabase;

/** What every kind of scenario runs on: servers, a journal, and one process after another. */
export class Simulation {
  /** Every commit in the journal, as `{ id, events, live }`. `live` is the process's own state. */
  commits = [];
  /** The commits that a power cut took out of the journal. */
  lostCommits = [];
  /** Describes the steps so far, as `{ time, text }`, for printing. */
  notes = [];
  /** Is called with each commit. */
  onCommit = () => {};
  /** How many processes have ended. */
  endedProcesses = 0;

  /** A scenario has `seed`, `terms` and `servers`, and may have more `options` for each Waybill. */
  constructor(scenario) {
    const { seed, terms, servers, options } = scenario;
    this.scenario = scenario;
    this.fixture = new SimulatedFixture({ seed, terms, servers, db: spareDatabase, ...options });
    spareDatabase = undefined;
    this.clock = this.fixture.clock;
  }

  /** The state of each upload and repair by its id, in the order of their creation. */
  get states() {
    return new Map(this.commits.map(({ id, events }) => [id, events.at(-1).state]));
  }

  get unfinishedIds() {
    return [...this.states].filter(([, state]) => !FINAL_STATES.includes(state)).map(([id]) => id);
  }

  /**
   * Starts a process, gives it to `work`, and kills it when the work ends or it crashes. Resolves
   * to the process, whose `result` is that of the work. See `SimulatedProcess` for interruptions.
   */
  async runProcess(work, { interruption, ...options } = {}) {
    const process = new SimulatedProcess(this, interruption, options);
    const limitMs = MAX_TIMEOUTS * this.scenario.terms.timeoutMs + (interruption?.forMs ?? 0);
    await this.clock.run(process.run(work), limitMs);
    this.endedProcesses++;
    if (process.journalAfterCrash) {
      const { image, commitCount } = process.journalAfterCrash;
      this.fixture.db.close();
      this.fixture.db = new Database(image);
      this.lostCommits.push(...this.commits.splice(commitCount));
    }
    return process;
  }

  recordCommit(commit) {
    this.commits.push(commit);
    this.onCommit(commit);
  }

  note(text) {
    this.notes.push({ time: this.clock.now(), text });
  }

  close() {
    const { db } = this.fixture;
    const tables = db.prepare("select name from sqlite_schema where type = 'table'").pluck().all();
    db.exec(
      `begin; pragma defer_foreign_keys = on; ${tables.map((name) => `delete from ${name};`).join(' ')} commit`,
    );
    spareDatabase = db;
  }
}
