import Database from 'better-sqlite3';
import { WaybillError } from '../../src/errors.js';
import { Recorder } from '../../src/orchestrator/recorder.js';
import { content, SimulatedFixture } from '../support/simulated-fixture.js';
import { checkRun } from './checks.js';
import { drawScenario } from './scenario.js';
import { temperOf } from './fault-profiles.js';

/** An upload that pauses so many times of its own accord is then cancelled. */
const MAX_PAUSES = 2;
/** No process may take so many time-outs, or so many commits. */
const MAX_TIMEOUTS = 400;
const MAX_COMMITS = 3000;
const NEVER = new Promise(() => {});

/** The state of the orchestrator's own chart when it made each batch. */
const liveStates = new WeakMap();
const { takeBatch } = Recorder.prototype;
Recorder.prototype.takeBatch = function () {
  const batch = takeBatch.call(this);
  if (batch) liveStates.set(batch, this.upload);
  return batch;
};

/** Runs one upload through all that its seed draws. It throws if any promise is broken. */
export async function simulate(seed) {
  const scenario = drawScenario(seed);
  const run = new Simulation(scenario, await referenceFor(scenario));
  try {
    await run.play();
    await checkRun(run);
    return run;
  } catch (error) {
    throw Object.assign(new Error(`Seed ${seed}: ${error.message}`, { cause: error }), { run });
  } finally {
    run.fixture.db.close();
  }
}

const references = new Map();

/** The cap and the shares that an undisturbed upload gives. */
async function referenceFor({ size, terms: { needed, total, segmentSize } }) {
  const key = [size, needed, total].join();
  if (!references.has(key)) {
    const fixture = new SimulatedFixture({
      servers: 1,
      terms: { needed, total, segmentSize, happy: 1 },
    });
    const { cap, storageIndex } = await fixture.put(content(size));
    const [{ memory }] = fixture.servers;
    const shares = memory.holdings().map((name) => memory.bytesOf(name));
    references.set(key, { cap, storageIndex, shares, total, shareBytes: shares[0].length });
  }
  return references.get(key);
}

class Simulation {
  /** Every batch that the journal has, with the live state that it was made in. */
  commits = [];
  lostCommits = [];
  /** For each server: requests seen, requests committed, and shares allocated behind our back. */
  traffic = new Map();
  ownPauses = 0;
  cancelled = false;
  violations = [];
  #process = 0;

  constructor(scenario, file) {
    const { seed, terms, servers } = scenario;
    Object.assign(this, { scenario, file });
    this.fixture = new SimulatedFixture({ seed, terms, servers });
    this.fixture.files.set('file', content(scenario.size));
    for (const spec of servers) {
      const server = this.fixture.server(spec.id);
      const { storageIndex, shares } = file;
      for (const share of spec.holds) server.memory.plant({ storageIndex, share }, shares[share]);
      const temper = temperOf(spec, server.memory, this.fixture.clock, terms, file);
      this.traffic.set(spec.id, { seen: 0, committed: 0, strays: new Set() });
      server.fault = (request) => this.#watch(spec.id, request, temper(request));
    }
  }

  /** Starts one process after another until the upload is finished. */
  async play() {
    const { fixture, scenario } = this;
    const mishaps = [...scenario.mishaps];
    let goesOnBy = 'put';
    while (!['succeed', 'fail', 'cancel'].includes(this.commits.at(-1)?.live.state)) {
      const mishap = mishaps.shift();
      await fixture.clock.run(
        this.#live(mishap, goesOnBy),
        MAX_TIMEOUTS * scenario.terms.timeoutMs,
      );
      this.#process++;
      await fixture.clock.pass(mishap?.downMs ?? 1000);
      if (mishap?.restartsServers) for (const { memory } of fixture.servers) memory.restart();
      goesOnBy = mishap?.goesOnBy ?? 'resume';
    }
    // Whatever is still on the wire arrives.
    await fixture.clock.pass(4 * scenario.terms.timeoutMs);
    const reader = fixture.open();
    this.status = await fixture.run(reader.status(this.id));
    this.events = await fixture.events(this.id);
  }

  /** The life of one process. */
  async #live(mishap, goesOnBy) {
    const life = { mishap, commits: 0, struck: false };
    const death = new Promise((resolve) => (life.die = resolve));
    life.waybill = this.fixture.open({ wrapJournal: (journal) => this.#wrap(journal, life) });
    await Promise.race([death, this.#work(life, goesOnBy)]);
    life.over = true;
    life.waybill.kill();
    if (life.survives) {
      this.fixture.db.close();
      this.fixture.db = new Database(life.survives.image);
      this.lostCommits.push(...this.commits.splice(life.survives.commits));
    }
  }

  async #work(life, goesOnBy) {
    const { waybill } = life;
    const expected = (error) => {
      if (!life.struck || !['JOURNAL_FAILED', 'CLOSED', 'PAUSED'].includes(error.code)) throw error;
    };
    if (this.ownPauses > MAX_PAUSES) {
      this.cancelled = true;
      return waybill.cancel(this.id).catch(expected);
    }
    // A put does not join an upload that is being given up.
    const isPut = goesOnBy === 'put' && !this.cancelled;
    const source = { name: 'memory', ref: 'file' };
    const upload = await (isPut ? waybill.put({ source }) : waybill.resume(this.id));
    if ((this.id ??= upload.id) !== upload.id) throw new Error('the same put began another upload');
    const outcome = await upload.outcome.catch(expected);
    if (outcome?.state === 'pause' && outcome.error.reason) this.ownPauses++;
    if (outcome?.state === 'succeed') this.reportedCap = outcome.cap;
    await life.closed;
  }

  #wrap(journal, life) {
    const { mishap } = life;
    const append = async (id, batch) => {
      if (++life.commits > MAX_COMMITS) throw new Error('the upload does not end');
      const isDue = life.commits === mishap?.commit;
      if (isDue && mishap.kind === 'power-cut') {
        life.saved = { image: this.fixture.db.serialize(), commits: this.commits.length };
      }
      const strikes =
        mishap?.kind === 'power-cut' ? life.commits === mishap.commit + mishap.lostCommits : isDue;
      if (strikes && (mishap.afterMs < 0 || mishap.kind === 'full-disk')) this.#strike(life);
      if (life.diskIsFull) throw new WaybillError('JOURNAL_FAILED', 'The disk is full.');
      if (life.over) return NEVER;

      await journal.append(id, batch);
      this.#note(batch);
      if (strikes && mishap.afterMs === 0) this.#strike(life);
      else if (strikes) this.fixture.clock.after(mishap.afterMs, () => this.#strike(life));
      if (life.over) return NEVER;
    };
    return { ...journal, append };
  }

  #strike(life) {
    const { waybill, mishap, struck, over } = life;
    if (struck || over) return;
    life.struck = true;
    if (mishap.kind === 'cancel') this.cancelled = true;
    if (mishap.kind === 'full-disk') life.diskIsFull = true;
    else if (mishap.kind === 'close') life.closed = waybill.close();
    else if (mishap.kind === 'pause' || mishap.kind === 'cancel')
      void waybill[mishap.kind](this.id);
    else {
      Object.assign(life, { over: true, survives: life.saved });
      waybill.kill();
      life.die();
    }
  }

  #note(batch) {
    this.commits.push({ batch, live: liveStates.get(batch) });
    for (const { event } of batch.events) {
      for (const { server } of event.requests ?? []) this.traffic.get(server).committed++;
    }
  }

  /** Notes an allocation that arrives when nobody can be listening for it any more. */
  #watch(id, { method, shares }, fault) {
    const traffic = this.traffic.get(id);
    if (++traffic.seen > traffic.committed) this.violations.push(`${id} was asked off the record`);
    if (method === 'allocate' && fault?.delayMs !== undefined) {
      const sender = this.#process;
      const isHopeless =
        fault.type === 'twice' || fault.delayMs >= (this.scenario.terms.timeoutMs * 4) / 3;
      this.fixture.clock.after(fault.delayMs, () => {
        if (isHopeless || sender !== this.#process)
          for (const share of shares) traffic.strays.add(share);
      });
    }
    return fault;
  }
}
