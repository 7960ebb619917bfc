import { INITIAL_SNAPSHOT, step } from '../../src/machine/fold.js';
import { numberRequests, pendingWork } from '../../src/machine/pending-work.js';
import { plannedEvent } from '../../src/orchestrator/loop/local-tasks.js';

export const PACING = { timeoutMs: 1000, patienceMs: 10_000, wave: 'auto' };
export const DOWN = { status: 'transient', message: 'down', jitter: 0 };
export const SILENT = Symbol('no answer');
const SERVICES = { clock: { random: () => 0 } };

/**
 * Drives the state machine as the orchestrator would, with no I/O: a 2-of-3 file, happy at 2, in shares of two
 * writes. Each server is a function that may override the answer of an empty, healthy server.
 */
export class MachineDriver {
  upload = INITIAL_SNAPSHOT;
  events = [];
  /** The states that it has been through. */
  path = [];
  #time = 0;

  constructor(servers = { a: null, b: null, c: null }, goal = 'upload') {
    this.servers = servers;
    const terms = { needed: 2, happy: 2, total: 3, segmentSize: 100, rules: {}, ...PACING };
    this.when({ type: 'requested', goal, label: 'file', terms, corrupt: [] });
  }

  get state() {
    return this.upload.state;
  }

  /** The requests of one kind so far, as "server" or "server:share". */
  asked(op) {
    return this.events
      .flatMap(({ requests = [] }) => requests.filter((request) => request.op === op))
      .map(({ server, share }) => (share === undefined ? server : `${server}:${share}`));
  }

  when(fact) {
    this.events.push({ ...fact, time: this.#time });
    this.upload = step(this.upload, this.events.at(-1));
    if (this.path.at(-1) !== this.state) this.path.push(this.state);
    return this;
  }

  /** Does what is owed until the chart reaches the state, or owes nothing. */
  runTo(state) {
    while (this.state !== state && this.#doOneThing());
    return this;
  }

  #doOneThing() {
    const { context } = this.upload;
    const { task, requests, writes, abandon, wakeAt } = pendingWork(this.upload);
    const due = [...requests, ...writes.map((write) => ({ ...write, op: 'append', length: 50 }))];
    if (task === 'prepare') {
      const servers = Object.keys(this.servers).map((id) => ({ id, kind: 'test' }));
      return this.when({
        type: 'prepared',
        size: 200,
        storageIndex: 'x',
        shareBytes: 100,
        verify: 'length',
        servers,
      });
    }
    if (task === 'plan') return this.when(plannedEvent(SERVICES, context));
    if (task === 'encode') return this.when({ type: 'encoded' });
    if (this.state === 'pause') return null;
    if (due.length > 0) return this.when({ type: 'asked', requests: numberRequests(context, due) });
    for (const sent of context.open) {
      const { server, op, request, attempt } = sent;
      const reply = abandon.includes(request)
        ? { ...DOWN, status: 'abandoned' }
        : this.#reply(sent);
      if (reply === SILENT) continue;
      return this.when({ type: 'answered', server, op, request, attempt, latencyMs: 1, ...reply });
    }
    if (wakeAt === null) return null;
    this.#time = Math.max(this.#time, wakeAt);
    return this.when({ type: 'waited' });
  }

  #reply(sent) {
    const override = this.servers[sent.server]?.(sent) ?? {};
    if (override === SILENT || override.status) return override;
    const healthy = {
      describe: { roomBytes: null },
      list: { shares: [] },
      allocate: { alreadyHave: [], allocated: sent.shares },
      probe: { found: 'none', offset: 0 },
      append: { outcome: sent.offset === 0 ? 'partial' : 'complete', bytes: 50 },
      abort: { released: true },
      verify: { intact: true },
      discard: { removed: true },
    };
    return { status: 'ok', ...healthy[sent.op], ...override };
  }
}

/** A server that answers one kind of request in its own way. */
export function on(op, reply) {
  return (sent) => (sent.op === op ? reply : undefined);
}
