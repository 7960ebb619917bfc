import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { openWaybill } from '../../src/index.js';
import { MemoryServer, withFaults } from '../../src/testing/index.js';

export const SECRETS = { convergence: Buffer.alloc(32, 1), secret: Buffer.alloc(32, 2) };

/**
 * The real `openWaybill`, in real time, with a folder on disk and three servers in memory. Set
 * `fault` at any time. All is closed and removed when the test ends.
 */
export class RealTimeFixture {
  root = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'waybill-test-')));
  memories = [];
  fault = undefined;
  #opened = [];

  constructor(serverOptions = {}) {
    for (const identity of ['a', 'b', 'c']) {
      this.memories.push(new MemoryServer({ identity, ...serverOptions }));
    }
    onTestFinished(async () => {
      await Promise.all(this.#opened.map((waybill) => waybill.close()));
      remove(Buffer.from(this.root));
    });
  }

  get servers() {
    return this.memories.map((memory) => ({
      id: memory.traits.identity,
      storage: withFaults(memory, (request) => this.fault?.(request, memory.traits.identity)),
    }));
  }

  async open(options = {}) {
    const waybill = await openWaybill({
      journal: this.at('journal.sqlite'),
      servers: this.servers,
      secrets: SECRETS,
      shares: { needed: 2, happy: 3, total: 3 },
      timeoutMs: 60_000,
      patienceMs: 0,
      ...options,
    });
    this.#opened.push(waybill);
    return waybill;
  }

  at(path) {
    return join(this.root, path);
  }

  write(path, content) {
    fs.mkdirSync(dirname(this.at(path)), { recursive: true });
    fs.writeFileSync(this.at(path), content);
    return this.at(path);
  }

  /** Makes every write hang from now on. Resolves when so many files' writes do. */
  hangWrites(files = 1) {
    const hung = new Set();
    return new Promise((resolve) => {
      this.fault = ({ method, storageIndex }) => {
        if (method !== 'append') return undefined;
        if (hung.add(storageIndex).size >= files) resolve();
        return { type: 'hang' };
      };
    });
  }

  get requests() {
    return this.memories.flatMap((memory) => memory.requests);
  }

  get reservations() {
    return this.memories.flatMap((memory) => memory.reservations());
  }
}

/** What a promise rejects with, which must be a `WaybillError` with this code. */
export async function rejection(promise, code) {
  const error = await promise.then(
    () => expect.unreachable('It was accepted.'),
    (thrown) => thrown,
  );
  expect(error).toMatchObject({ name: expect.stringMatching(/^(Waybill|Upload)Error$/), code });
  return error;
}

export async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

/** Unlike `rmSync`, it removes read-only directories too. */
function remove(path) {
  if (!fs.lstatSync(path).isDirectory()) return fs.unlinkSync(path);
  fs.chmodSync(path, 0o700);
  for (const name of fs.readdirSync(path, 'buffer')) {
    remove(Buffer.concat([path, Buffer.from('/'), name]));
  }
  fs.rmdirSync(path);
}
