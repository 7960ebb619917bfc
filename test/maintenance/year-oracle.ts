import { expect } from 'vitest';
import { AWAY, DAY } from './home.js';

/** Watches the servers' own side of every request. It shares no code with maintenance. */
export class YearOracle {
  away = new Set();
  /** The storage indexes that have been written to since `sent` was last cleared. */
  sent = new Set();
  #home;
  /** When each copy was last written, or read at its first byte of data. */
  #touchedAt = new Map();
  /** The copies that have rotted, each with the byte and whether a read has covered that. */
  #rot = new Map();

  constructor(home) {
    this.#home = home;
    for (const { id } of home.servers) this.watch(id);
  }

  watch(id) {
    this.#home.server(id).fault = (request) =>
      this.away.has(id) ? AWAY() : this.#see(id, request);
  }

  rot(id, file, offset) {
    this.#home.damage(id, 'corrupt', file, offset);
    for (const key of this.#copiesOn(id, file)) {
      this.#rot.set(key, { offset, isSeen: false, storageIndex: file.storageIndex });
    }
  }

  forgetDisk(id) {
    for (const key of this.#rot.keys()) if (key.startsWith(`${id} `)) this.#rot.delete(key);
  }

  hasRot({ storageIndex }) {
    return [...this.#rot.values()].some((rot) => rot.storageIndex === storageIndex);
  }

  /** How many servers the weakest file can lose, by all that a run could have seen. */
  visibleLosses(files) {
    return Math.min(...files.map((file) => this.#lossesOf(file)));
  }

  expectAllRead(files, days) {
    for (const { id } of this.#home.servers.filter((server) => !this.away.has(server.id))) {
      for (const key of files.flatMap((file) => this.#copiesOn(id, file))) {
        const ageMs = this.#home.clock.now() - this.#touchedAt.get(key);
        expect(ageMs / DAY, `days since ${key} was read`).toBeLessThanOrEqual(days);
      }
    }
  }

  #see(id, { method, isRecord, storageIndex, share, offset, length }) {
    if (isRecord) return;
    const key = `${id} ${storageIndex} ${share}`;
    const covers = (position) => offset <= position && position < offset + length;
    const rot = this.#rot.get(key);
    if (method === 'append') this.sent.add(storageIndex);
    if (method === 'discard') this.#rot.delete(key);
    if (method === 'read' && rot && covers(rot.offset)) rot.isSeen = true;
    if (method === 'append' || (method === 'read' && covers(40))) {
      this.#touchedAt.set(key, this.#home.clock.now());
    }
  }

  #copiesOn(id, { storageIndex }) {
    const { memory } = this.#home.server(id);
    return memory.sharesOf(storageIndex).map((share) => `${id} ${storageIndex} ${share}`);
  }

  /** It tries every set of servers that could be lost. */
  #lossesOf(file) {
    const held = this.#home.servers
      .filter(({ id }) => !this.away.has(id))
      .map(({ id }) => this.#copiesOn(id, file).filter((key) => !this.#rot.get(key)?.isSeen))
      .map((keys) => keys.map((key) => key.split(' ').at(-1)));
    let fewestFatal = Infinity;
    for (let lost = 0; lost < 2 ** held.length; lost++) {
      const left = held.filter((_, index) => ((lost >> index) & 1) === 0);
      if (new Set(left.flat()).size >= this.#home.terms.needed) continue;
      fewestFatal = Math.min(fewestFatal, held.length - left.length);
    }
    return fewestFatal - 1;
  }
}
