import assert from 'node:assert/strict';
import { Spool } from '../../../src/transfer/spool.js';
import { checkClaims, checkRunEnding, checkTimeouts } from './checks.js';
import { maintain } from './maintenance.js';
import { Network } from './network.js';
import { Oracle, storageIndexOf } from './oracle.js';
import { Restorer } from './restorer.js';
import { SourceFolder } from './source-folder.js';

/**
 * Plays the runs of a backup scenario. `store(waybill, run)` makes one run, and resolves to the
 * errors of what it could not store. `run` has:
 * - `folder` and `verify`: what to store, and how;
 * - `onProgress()`: call it on relying on a file that an earlier run stored;
 * - `report(claims)`: call it with what the product has reported as stored. See `checkClaims`.
 */
export async function playBackup(simulation, store) {
  const backup = new Backup(simulation, store);
  try {
    for (const run of simulation.scenario.runs) await backup.play(run);
    await backup.cleanUp();
  } finally {
    backup.folder.remove();
  }
}

class Backup {
  /** The latest claim for each path, if the servers are needed for it. */
  claims = new Map();
  #store;
  /** The storage index of the file that was damaged last. */
  #lastDamaged;

  constructor(simulation, store) {
    this.simulation = simulation;
    this.folder = new SourceFolder(simulation.clock);
    this.oracle = new Oracle(simulation);
    this.restorer = new Restorer(simulation, this.oracle);
    this.#store = store;
  }

  async play({ gapMs, edits, damage, maintenance, ...run }) {
    const { simulation, folder, oracle } = this;
    await simulation.clock.pass(gapMs);
    for (const { memory } of simulation.fixture.servers) memory.expireLeases();
    for (const edit of edits) folder.apply(edit);
    for (const step of damage) {
      const claim = step.file === null ? undefined : this.#pickClaim(step.file);
      this.#lastDamaged = claim;
      simulation.note(`damage to ${claim?.path ?? 'all files'}: ${JSON.stringify(step)}`);
      oracle.damage(step, claim && storageIndexOf(claim.cap));
    }
    for (const step of maintenance) {
      const claim = this.#lastDamaged ?? this.#pickClaim(step.file);
      if (claim) await maintain(this, step, claim);
    }
    // The product avoids a server for two minutes after it was silent.
    await simulation.clock.pass(3 * 60_000);
    await this.#run(run);
  }

  /** Runs work in a new process, which closes its Waybill at the end if it is still alive. */
  async runProcess(work, { outage, interruption, command, verify } = {}) {
    const { simulation, oracle, folder } = this;
    // A fault can keep a read from being looked at, and a plain repair reads ahead of its needs.
    const checksReads = !outage && !interruption && (command !== 'repair' || verify);
    const network = new Network(simulation, outage, (server, request) => {
      if (checksReads && request.method === 'read') oracle.recordRead(server, request);
    });
    simulation.onCommit = ({ events }) => {
      const isWrite = ({ event }) => ['partial', 'complete'].includes(event.outcome);
      if (events.some(isWrite)) network.recordProgress();
    };
    const workAndClose = (waybill, process) => {
      network.process = process;
      return work(waybill, network).finally(() => waybill.close());
    };
    const spool = new Spool(`${folder.root}-spool`);
    const earlierCommits = simulation.commits.length;
    await simulation.runProcess(workAndClose, { interruption, spool });
    checkTimeouts(simulation.commits.slice(earlierCommits), network);
    return network;
  }

  /** Once every server is back and every upload has ended, nothing may be left reserved. */
  async cleanUp() {
    const { simulation } = this;
    const { fixture, scenario, clock } = simulation;
    if (simulation.unfinishedIds.length > 0) {
      simulation.note('resume');
      await this.runProcess(async (waybill) =>
        Promise.all((await waybill.resume()).map(({ outcome }) => outcome)),
      );
    }
    // Bad copies can keep an upload or a repair from ending.
    for (const id of simulation.unfinishedIds) {
      await this.runProcess((waybill) => waybill.cancel(id));
    }
    if (fixture.reservations.length === 0) return;
    simulation.note(scenario.cleanUp);
    await this.runProcess(async (waybill) => {
      if (scenario.cleanUp !== 'repairAll') await waybill[scenario.cleanUp]();
      else for await (const { error } of waybill.health.repairAll()) assert.equal(error, null);
      await clock.sleep(scenario.terms.timeoutMs);
    });
    assert.deepEqual(fixture.reservations, [], 'shares are left reserved on servers that are back');
  }

  async #run(run) {
    const { simulation, folder, restorer } = this;
    const reported = [];
    simulation.note(`run: ${JSON.stringify(run)}`);
    const work = (waybill, network) =>
      this.#store(waybill, {
        folder,
        verify: run.verify,
        onProgress: () => network.recordProgress(),
        report: (claims) => {
          if (network.process.isDead) return;
          simulation.note(`reported: ${JSON.stringify(claims, ['path', 'happiness', 'action'])}`);
          checkClaims(this, claims, run, network);
          reported.push(...claims);
        },
      });
    checkRunEnding(this, run, await this.runProcess(work, run));
    for (const claim of reported) {
      await restorer.check(claim);
      if (storageIndexOf(claim.cap)) this.claims.set(claim.path, claim);
    }
  }

  #pickClaim(number) {
    return [...this.claims.values()][number % this.claims.size];
  }
}
