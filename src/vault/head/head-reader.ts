import { backoffMs } from '../../base/backoff.js';
import { sleep, type Clock } from '../../base/clock.js';
import { hasCode } from '../../errors.js';
import type { HeadMark, HeadMemory } from './head-memory.js';
import type { HeadServers } from './head-servers.js';
import { isCertain, readingOf, type HeadReading } from './judge-round.js';
import { readQuorum, type Round } from './quorum.js';

const OUTAGE_BACKOFF = { firstMs: 250, maxMs: 4000 };
const MIN_TRIES = 3;
/** For this long after a read that stayed in doubt, further ones ask the servers only once. */
const DOUBT_MEMORY_MS = 60_000;

export interface HeadReaderDeps {
  /** The vault's name in this home, for messages. */
  readonly name: string;
  readonly servers: HeadServers;
  readonly memory: HeadMemory;
  readonly clock: Clock;
  readonly patienceMs: number;
  readonly signal: AbortSignal;
  /** Hears of each head that was read and is not behind this home's memory. */
  onRead(reading: HeadReading): void;
}

/** Reads a vault's head, and waits out short outages. */
export class HeadReader {
  readonly #deps: HeadReaderDeps;
  /** A process that has committed before has work to lose, so it waits for its servers. */
  isPatient = false;
  #doubtedAt = -Infinity;

  constructor(deps: HeadReaderDeps) {
    this.#deps = deps;
  }

  /** It rejects only if it finds no head at all. */
  async read(): Promise<HeadReading> {
    const { clock } = this.#deps;
    let latest: HeadReading | undefined;
    const readSurely = async (): Promise<HeadReading> => {
      latest = await this.readOnce(readQuorum);
      if (latest.doubt) throw latest.doubt;
      return latest;
    };
    const minTries = clock.now() - this.#doubtedAt < DOUBT_MEMORY_MS ? 1 : MIN_TRIES;
    try {
      return await this.outlastOutage(readSurely, minTries);
    } catch (error) {
      if (!latest?.doubt || (error !== latest.doubt && !hasCode(error, 'NO_QUORUM'))) throw error;
      if (minTries > 1) this.#doubtedAt = clock.now();
      return latest;
    }
  }

  readOnce(quorumOf: (members: number) => number): Promise<HeadReading> {
    const { servers } = this.#deps;
    return this.#interpret(quorumOf, (marks) =>
      servers.read((replies) => isCertain(replies, quorumOf, marks)),
    );
  }

  /** Reads every record from every server. */
  verify(quorumOf = readQuorum): Promise<HeadReading> {
    return this.#interpret(quorumOf, () => this.#deps.servers.verify());
  }

  async outlastOutage<T>(work: () => Promise<T>, minTries = MIN_TRIES): Promise<T> {
    const { clock, patienceMs, signal } = this.#deps;
    const startedAt = clock.now();
    for (let failures = 1; ; failures++) {
      try {
        return await work();
      } catch (error) {
        const isPatient = this.isPatient && clock.now() - startedAt < patienceMs;
        const mayPass = hasCode(error, 'NO_QUORUM') || hasCode(error, 'RESOURCE_LIMIT');
        if (!mayPass || (failures >= minTries && !isPatient)) throw error;
        await sleep(clock, backoffMs(failures - 1, clock.random(), OUTAGE_BACKOFF), signal);
        signal.throwIfAborted();
      }
    }
  }

  async #interpret(
    quorumOf: (members: number) => number,
    ask: (marks: readonly HeadMark[]) => Promise<Round>,
  ): Promise<HeadReading> {
    const { name, memory } = this.#deps;
    // A commit that ends during the read need not be among the replies.
    const { marks } = memory;
    const round = await ask(marks);
    let reading = readingOf(name, round, quorumOf, marks);
    if (reading.obstacle === 'rolled back') {
      // Another process of this home may have salvaged the vault.
      await memory.load();
      reading = readingOf(name, round, quorumOf, memory.marks);
    }
    if (reading.obstacle === null || reading.obstacle === 'no quorum') this.#deps.onRead(reading);
    return reading;
  }
}
