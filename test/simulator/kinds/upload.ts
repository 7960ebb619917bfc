import assert from 'node:assert/strict';
import { content, SimulatedFixture } from '../../support/simulated-fixture.js';
import { checkUpload } from '../upload/checks.js';
import { faultsOf } from '../upload/fault-profiles.js';
import { drawScenario } from '../upload/scenario.js';

/** An upload that pauses by itself more often than this is then cancelled. */
const MAX_PAUSES = 2;

/** One file, put on servers with faults of every sort by processes that are interrupted. */
export const upload = {
  draw: drawScenario,
  async play(simulation) {
    const run = new UploadRun(simulation, await referenceFor(simulation.scenario));
    await run.play();
    await checkUpload(run);
  },
};

const references = new Map();

/** The cap and the shares that an undisturbed upload gives. */
async function referenceFor({ size, terms: { needed, total, segmentSize } }) {
  const key = [size, needed, total].join();
  if (!references.has(key)) {
    const terms = { needed, total, segmentSize, happy: 1 };
    const fixture = new SimulatedFixture({ servers: 1, terms });
    const { cap, storageIndex } = await fixture.put(content(size));
    const [{ memory }] = fixture.servers;
    const shares = memory.holdings().map((name) => memory.bytesOf(name));
    references.set(key, { cap, storageIndex, shares, total, shareBytes: shares[0].length });
    fixture.db.close();
  }
  return references.get(key);
}

class UploadRun {
  /** For each server: counts of requests `sent` and `committed`, and the `lateShares` allocated. */
  traffic = new Map();
  /** How often the upload paused without being told to. */
  ownPauses = 0;
  wasCancelled = false;
  reportedCap;
  violations = [];

  constructor(simulation, file) {
    const { fixture, scenario } = simulation;
    Object.assign(this, { simulation, fixture, scenario, file });
    fixture.files.set('file', content(scenario.size));
    for (const spec of scenario.servers) {
      const server = fixture.server(spec.id);
      const { storageIndex, shares } = file;
      for (const share of spec.holds) server.memory.plant({ storageIndex, share }, shares[share]);
      const decideFault = faultsOf(spec, server.memory, fixture.clock, scenario.terms, file);
      this.traffic.set(spec.id, { sent: 0, committed: 0, lateShares: new Set() });
      server.fault = (request) => this.#watch(spec.id, request, decideFault(request));
    }
    simulation.onCommit = ({ events }) => {
      for (const { event } of events) {
        for (const { server } of event.requests ?? []) this.traffic.get(server).committed++;
      }
    };
  }

  /** Starts one process after another until the upload is finished. */
  async play() {
    const { simulation, fixture, scenario } = this;
    const interruptions = [...scenario.interruptions];
    let command = 'put';
    do {
      const interruption = interruptions.shift();
      const work = (waybill) => this.#work(waybill, command);
      const { wasInterrupted } = await simulation.runProcess(work, { interruption });
      if (wasInterrupted && interruption.kind === 'cancel') this.wasCancelled = true;
      await fixture.clock.pass(interruption?.downMs ?? 1000);
      if (interruption?.restartsServers) for (const { memory } of fixture.servers) memory.restart();
      command = interruption?.nextCommand ?? 'resume';
    } while (simulation.unfinishedIds.length > 0);
    // Whatever is still on the wire arrives.
    await fixture.clock.pass(4 * scenario.terms.timeoutMs);
  }

  async #work(waybill, command) {
    const [id] = this.simulation.unfinishedIds;
    if (this.ownPauses > MAX_PAUSES) {
      this.wasCancelled = true;
      return waybill.cancel(id);
    }
    const source = { name: 'memory', ref: 'file' };
    const upload = await (command === 'put' ? waybill.put({ source }) : waybill.resume(id));
    if (id && id !== upload.id) {
      const isGivenUp = ['fail', 'cancel'].includes(this.simulation.states.get(id));
      assert(isGivenUp, 'the same put began another upload, though the first could go on');
    }
    const outcome = await upload.outcome;
    if (outcome.state === 'pause' && outcome.error.reason) this.ownPauses++;
    if (outcome.state === 'succeed') this.reportedCap = outcome.cap;
  }

  #watch(id, { method, shares }, fault) {
    const { simulation } = this;
    const traffic = this.traffic.get(id);
    // A finished upload takes no more events, so the release of what it left has none.
    const mayBeRelease = method === 'abort' && simulation.states.size > 1;
    if (!mayBeRelease && ++traffic.sent > traffic.committed) {
      this.violations.push(`${id} got a request that the journal does not have`);
    }
    if (method === 'allocate' && fault?.delayMs !== undefined) {
      // An allocation can arrive when nobody is listening for its answer any more.
      const sender = simulation.endedProcesses;
      const isTooLate =
        fault.type === 'twice' || fault.delayMs >= (this.scenario.terms.timeoutMs * 4) / 3;
      simulation.clock.after(fault.delayMs, () => {
        if (!isTooLate && sender === simulation.endedProcesses) return;
        for (const share of shares) traffic.lateShares.add(share);
      });
    }
    return fault;
  }
}
