import { createCipheriv } from 'node:crypto';
import { buffer } from 'node:stream/consumers';
import Database from 'better-sqlite3';
import { WaybillImpl } from '../../src/bootstrap/waybill-impl.js';
import { openJournalOver } from '../../src/journal/sqlite-journal.js';
// Waybill loads these on first use, and virtual time would run on while it reads them.
import '../../src/maintenance/removal.js';
import '../../src/maintenance/sweep-files.js';
import { MemoryServer, withFaults } from '../../src/testing/index.js';
import { bytesSource } from '../../src/transfer/sources.js';
import { VirtualClock } from './virtual-clock.js';

/** The same bytes for the same seed. */
export function content(size, seed = 1) {
  const cipher = createCipheriv('aes-128-ctr', Buffer.alloc(16, seed), Buffer.alloc(16));
  return cipher.update(Buffer.alloc(size));
}

const NO_SPOOL = { sweep: async () => {}, remove: async () => {} };

/**
 * The real orchestrator and journal over servers in memory and virtual time. `servers` is a count,
 * or a list of `{ id, fault, zone, …options of MemoryServer }`. Set a server's `fault` at any time.
 */
export class SimulatedFixture {
  /** The content behind the source `memory`, by ref. */
  files = new Map();
  #processes = 0;
  #dead = new Set();

  constructor({
    servers = 10,
    terms = {},
    seed = 1,
    db = new Database(':memory:'),
    ...settings
  } = {}) {
    this.db = db;
    this.clock = new VirtualClock(seed);
    const specs = Array.isArray(servers) ? servers : Array.from({ length: servers }, () => ({}));
    this.servers = specs.map((spec, index) => this.#server({ id: `s${index}`, ...spec }));
    this.terms = {
      needed: 3,
      happy: 7,
      total: 10,
      segmentSize: 16_384,
      rules: {},
      timeoutMs: 15_000,
      patienceMs: 60_000,
      wave: 'auto',
      ...terms,
    };
    this.settings = settings;
  }

  server(id) {
    return this.servers.find((server) => server.id === id);
  }

  /**
   * Starts a process. Its `kill()` stops its timers and requests for good, as SIGKILL would. Its
   * `suspend(ms)` stops them for a while: overdue timers then fire before the network moves again.
   */
  open({ terms = {}, db, wrapJournal = (journal) => journal, ...settings } = {}) {
    const self = `process-${++this.#processes}`;
    const isAlive = (process) => !this.#dead.has(process);
    let wakesAt = -Infinity;
    const clock = this.#gatedClock(() => (isAlive(self) ? wakesAt : Infinity));
    // What is on the wire arrives, whatever becomes of its sender.
    const networkClock = this.#gatedClock(() => wakesAt + 1);
    const servers = this.servers
      .filter(({ isRemoved }) => !isRemoved)
      .map((server) => ({
        ...server.role,
        id: server.id,
        storage: withFaults(
          server.memory,
          (request) => (isAlive(self) ? server.fault?.(request, self) : { type: 'hang' }),
          networkClock,
        ),
      }));
    const liveness = { self, isAlive };
    const waybill = new WaybillImpl({
      clock,
      servers,
      threads: false,
      concurrency: 16,
      extraConcurrency: 48,
      maxQueued: 1000,
      limit: null,
      terms: { ...this.terms, ...terms },
      spool: NO_SPOOL,
      ownPaths: [],
      warnings: [],
      sources: { memory: (ref) => bytesSource(this.files.get(ref)) },
      secrets: () => ({ convergence: Buffer.alloc(32, 1), secret: Buffer.alloc(32, 2) }),
      openJournal: async () => wrapJournal(openJournalOver(db ?? this.db, { clock, liveness })),
      closeServers: async () => {},
      ...this.settings,
      ...settings,
    });
    return Object.assign(waybill, {
      process: self,
      kill: () => void this.#dead.add(self),
      suspend: (forMs) => void (wakesAt = this.clock.now() + forMs),
    });
  }

  run(promise) {
    return this.clock.run(promise);
  }

  /** Resolves to the handle. */
  start(waybill, bytes, options = {}, ref = 'file') {
    this.files.set(ref, bytes);
    return this.run(waybill.put({ source: { name: 'memory', ref }, ...options }));
  }

  /** Resolves to the outcome, good or bad. */
  async put(bytes, waybill = this.open()) {
    return this.run((await this.start(waybill, bytes)).outcome);
  }

  /** Runs until so much of an upload is stored. */
  until(upload, part) {
    const reached = ({ phase, bytes, totalBytes }) =>
      phase === 'send' && bytes >= part * totalBytes;
    return this.run(
      new Promise((resolve) => upload.on('progress', (p) => reached(p) && resolve(p))),
    );
  }

  get(cap) {
    return this.run(buffer(this.open().getStream(cap)));
  }

  /** An upload's events, each with its `seq` and `state`. */
  async events(id) {
    const journal = openJournalOver(this.db, { clock: this.clock });
    const recorded = await this.run(journal.readEvents(id, { after: 0, limit: 1e6 }));
    return recorded.map(({ seq, state, event }) => ({ seq, state, ...event }));
  }

  get bytesReceived() {
    return this.servers.reduce((sum, { memory }) => sum + memory.bytesReceived, 0);
  }

  get reservations() {
    return this.servers.flatMap(({ id, memory }) => memory.reservations().map(() => id));
  }

  /** A view of the clock whose timers are held back until the time that `opensAt` gives. */
  #gatedClock(opensAt) {
    const { clock } = this;
    const after = (delayMs, callback) => {
      let cancel = clock.after(delayMs, function fire() {
        const waitMs = opensAt() - clock.now();
        if (waitMs <= 0) callback();
        else if (waitMs < Infinity) cancel = clock.after(waitMs, fire);
      });
      return () => cancel();
    };
    return { now: () => clock.now(), random: () => clock.random(), after };
  }

  #server({ id, fault, zone, preferred, draining, scrubEveryMs, ...options }) {
    const memory = new MemoryServer({ identity: id, clock: this.clock, ...options });
    return { id, fault, memory, role: { zone, preferred, draining, scrubEveryMs } };
  }
}
