import assert from 'node:assert/strict';
import { listDirectory } from '../../../src/tree/index.js';
import { storageIndexOf } from './oracle.js';

export async function download(waybill, cap) {
  const chunks = [];
  for await (const chunk of waybill.getStream(cap)) chunks.push(chunk);
  return Buffer.concat(chunks);
}

/**
 * Restores reported caps as another machine would: with no journal, over a perfect network. So the
 * backup's own journal learns nothing from it. Each cap is downloaded once.
 */
export class Restorer {
  #restored = new Map();
  #simulation;
  #oracle;
  #waybill;

  constructor(simulation, oracle) {
    const { fixture } = simulation;
    const servers = fixture.servers.map(({ id, memory }) => ({ id, storage: memory }));
    this.#simulation = simulation;
    this.#oracle = oracle;
    this.#waybill = fixture.open({ servers, hasJournal: () => false });
  }

  /** Asserts that a claim's cap gives its content, unless too few of its shares are intact. */
  async check({ path, cap, content, entries }) {
    if (!this.#restored.has(cap)) {
      const storageIndex = storageIndexOf(cap);
      if (storageIndex && !this.#oracle.isRestorable(storageIndex)) return;
      const restoring = entries ? listDirectory(this.#waybill, cap) : download(this.#waybill, cap);
      this.#restored.set(cap, await this.#simulation.clock.run(restoring));
    }
    const restored = this.#restored.get(cap);
    if (entries) {
      assert.deepEqual(linesOf(restored), linesOf(entries), `${path} lists other entries`);
    } else assert(restored.equals(content), `the cap of ${path} restores other bytes`);
  }
}

const linesOf = (entries) => entries.map(({ name, cap }) => `${name} ${cap}`).sort();
