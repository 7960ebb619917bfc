import { StorageError } from '../../../src/storage/storage-error.js';
import { dice } from '../dice.js';

/** Gives every request a delay, and some a fault. A request that is late still arrives. */
export class Network {
  /** The phase whose faults apply, with `startedAt`. Without one, the network is perfect. */
  phase;
  /** By process: is called with each of its requests. */
  watchers = new Map();
  #draw;
  #clock;

  constructor({ fixture, clock, scenario }) {
    this.#draw = dice(scenario.seed + 1_000_003);
    this.#clock = clock;
    for (const [index, server] of fixture.servers.entries()) {
      server.fault = (request, process) => {
        this.watchers.get(process)?.(request);
        return this.phase && this.#faultOf(index, process);
      };
      this.#tearSomeWrites(server.memory.vaultRecords);
    }
  }

  #faultOf(server, process) {
    const { faultRate, slowRate, outage, startedAt, firstProcess } = this.phase;
    const draw = this.#draw;
    const sinceMs = this.#clock.now() - startedAt - outage.startMs;
    if (outage && sinceMs >= 0 && sinceMs < outage.forMs) {
      const isInverted = outage.isPartition && process !== firstProcess;
      if (outage.servers.includes(server) !== isInverted) {
        return { type: 'fail', fault: 'transient' };
      }
    }
    if (draw.chance(faultRate)) {
      return draw.pick([
        { type: 'fail', fault: 'transient' },
        { type: 'lose-reply' },
        { type: 'hang' },
        { type: 'late', delayMs: 1000 + draw.below(8000) },
        { type: 'twice', delayMs: draw.below(8000) },
      ]);
    }
    return { type: 'late', delayMs: 1 + draw.below(draw.chance(slowRate) ? 600 : 8) };
  }

  /** A server that crashes during a write keeps half of the record, and does not answer. */
  #tearSomeWrites(records) {
    const write = records.write.bind(records);
    records.write = async (name, bytes, ...rest) => {
      const isNew = !records.sets.get(name.storageIndex)?.has(name.id);
      if (!isNew || !this.#draw.chance(this.phase?.faultRate ?? 0)) {
        return write(name, bytes, ...rest);
      }
      await write(name, bytes.subarray(0, bytes.length >> 1), ...rest);
      throw new StorageError('transient', 'The server crashed during a write.');
    };
  }
}
