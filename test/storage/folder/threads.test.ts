// Threads need compiled files, so these tests run dist/.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { ChoreThreads, choreThreads } from '../../../dist/src/storage/folder/chore-threads.js';
import { markFolder } from '../../../dist/src/storage/folder/folder-marker.js';
import { folderServer } from '../../../dist/src/storage/folder/folder-server.js';
import { system } from '../../../dist/src/base/fs.js';
import { ShareFixture } from '../../../dist/src/testing/conformance/share-fixture.js';
import { conformanceCases } from '../../../dist/src/testing/index.js';
import { eventually } from './fixture.js';

const workers = new Set();
const track = (worker) => workers.add(worker.on('exit', () => workers.delete(worker)));
// Time stands still, so that no thread is ended for idleness, however busy the machine.
const now = vi.spyOn(performance, 'now').mockReturnValue(0);
process.on('worker', track);
afterAll(() => (process.off('worker', track), now.mockRestore()));

describe('a folder with many small shares', () => {
  const path = mkdtempSync(join(tmpdir(), 'waybill-folder-'));
  const connect = async () => folderServer({ path, identity: await markFolder(path) });
  const storeMany = (count) =>
    Promise.all(Array.from({ length: count }, () => new ShareFixture(server, 'small').store(0)));
  let server;
  beforeAll(async () => {
    server = await connect();
    await storeMany(100);
    expect(workers.size, 'a few shares start no thread').toBe(0);
    await storeMany(150);
    await vi.waitUntil(() => choreThreads.areReady, 50_000);
  });
  afterAll(async () => {
    await server.close();
    await vi.waitUntil(() => workers.size === 0, 50_000);
    rmSync(path, { recursive: true });
  });

  test("has them stored without Node's file threads", async () => {
    const open = vi.spyOn(system, 'open');
    onTestFinished(() => open.mockRestore());
    await storeMany(100);
    expect(open).not.toHaveBeenCalled();
  });

  test('tells an abort or a probe the outcome of a store that was given up', async () => {
    const [trial, caller] = [new ShareFixture(server, 'small'), new AbortController()];
    await trial.allocate(0);
    const call = choreThreads.call.bind(choreThreads);
    const spy = vi.spyOn(choreThreads, 'call').mockImplementationOnce((customer) => {
      caller.abort();
      setTimeout(() => call(customer), 50);
    });
    onTestFinished(() => spy.mockRestore());
    await trial.assertFails(trial.append(0, 0, {}, caller), 'transient');
    const [released, { found }] = await Promise.all([trial.abort(0), trial.probe(0)]);
    const bytes = await trial.read(0, 0, trial.shareBytes);
    expect([released, found, bytes.length]).toEqual([false, 'none', trial.shareBytes]);
  });

  const traits = { discardRemoves: true, seesForeignPartials: false, reservesSmallShares: true };
  for (const { name, run } of conformanceCases({ connect, ...traits })) test(name, run);
});

describe('the threads', () => {
  function open(file = 'hanging-worker.js') {
    const threads = new ChoreThreads(() => new URL(file, import.meta.url));
    const customers = [];
    const leave = () => Promise.all(customers.map((customer) => threads.leave(customer)));
    onTestFinished(leave);
    const ask = (batch) =>
      new Promise((finishBatch) => {
        customers.push({ takeBatch: () => batch, finishBatch });
        threads.call(customers.at(-1));
      });
    return { ask, leave };
  }

  test('serve a sound folder however many hang, and do not hold up a close', async () => {
    const { ask, leave } = open();
    const gate = new Int32Array(new SharedArrayBuffer(4));
    for (let hung = 0; hung < 4; hung++) void ask({ gate });
    const sound = ask({});
    await eventually(() => workers.size).toBe(4);
    now.mockReturnValue(1000);
    expect(await sound).toEqual([{ result: expect.any(Number) }]);
    await leave();
    await eventually(() => workers.size).toBe(0);
  });

  test('end when idle, and are replaced after a crash', async () => {
    const { ask } = open();
    expect(await ask({ crashes: true })).toEqual([]);
    expect(await ask({})).toHaveLength(1);
    now.mockReturnValue(10_000);
    await eventually(() => workers.size).toBe(0);
  });

  test('hand the chores back where their file is missing', async () => {
    expect(await open('missing.js').ask({})).toBeUndefined();
  });
});
