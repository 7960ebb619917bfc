const TRANSIENT = { type: 'fail', fault: 'transient' };

/** The fault that each kind of outage gives a request, by its method. */
const FAULTS = {
  fail: () => TRANSIENT,
  hang: () => ({ type: 'hang' }),
  refuse: (method) => method === 'allocate' && { type: 'fail', fault: 'permanent' },
  'no-renewal': (method) => method === 'renew' && TRANSIENT,
};

/**
 * The network between one process and the servers. It can have an outage, with these fields:
 * - `kind`: a key of `FAULTS`;
 * - `servers`: the ids of those that it affects;
 * - `start`: `before` the process, at its first `progress`, at its `interruption`, or at the
 *   request with this number;
 * - `durationMs`: how long it lasts. By default it lasts as long as the process.
 */
export class Network {
  /** Set this to the process that uses the network. */
  process;
  /** Whether the process had made progress when the outage began. */
  beganAfterProgress = false;
  #hasProgress = false;
  #beganAt;
  #requestCount = 0;
  #simulation;

  /** `onRequest` is called with a server's id and each request that will reach it. */
  constructor(simulation, outage, onRequest) {
    this.#simulation = simulation;
    this.outage = outage;
    for (const { id, latencyMs } of simulation.scenario.servers) {
      simulation.fixture.server(id).fault = (request) => {
        const fault = this.#faultOf(id, request);
        if (fault) return fault;
        onRequest(id, request);
        return latencyMs > 0 ? { type: 'late', delayMs: latencyMs } : undefined;
      };
    }
  }

  /** The servers that the outage has affected. */
  get affected() {
    return this.#beganAt === undefined ? [] : this.outage.servers;
  }

  /** The servers that the process cannot have heard from at all. */
  get unreachable() {
    const { kind, start, durationMs, servers } = this.outage ?? {};
    const isTotal = (kind === 'fail' || kind === 'hang') && start === 'before' && !durationMs;
    return isTotal ? servers : [];
  }

  /** Call this when the process has written to a server, or relied on what is there. */
  recordProgress() {
    this.#hasProgress = true;
  }

  #faultOf(id, { method }) {
    if (!this.outage) return undefined;
    const { kind, servers, durationMs = Infinity } = this.outage;
    const now = this.#simulation.clock.now();
    this.#requestCount++;
    if (this.#beganAt === undefined && this.#isDue()) {
      this.#beganAt = now;
      this.beganAfterProgress = this.#hasProgress;
      this.#simulation.note('the outage begins');
    }
    return now < this.#beganAt + durationMs && servers.includes(id) && FAULTS[kind](method);
  }

  #isDue() {
    const { start } = this.outage;
    if (start === 'progress') return this.#hasProgress;
    if (start === 'interruption') return this.process.wasInterrupted;
    return start === 'before' || this.#requestCount >= start;
  }
}
