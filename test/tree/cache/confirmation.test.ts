// A later run of a tree gives a cap only if that cap restores, whatever its cache says.
import { expect, onTestFinished, test, vi } from 'vitest';
import { systemClock } from '../../../src/base/clock.js';
import { faultPreset } from '../../../src/testing/index.js';
import { Spool } from '../../../src/transfer/spool.js';
import { getTree, putTree } from '../../../src/tree/index.js';
import { describeTree } from '../../support/describe-tree.js';
import { rejection, RealTimeFixture } from '../../support/real-time-fixture.js';
import { content, SimulatedFixture } from '../../support/simulated-fixture.js';

/** More than the 16 files of a sample. */
const MANY = 24;

/** A tree of so many files after its first run. `run` stores it again, and sorts its paths. */
async function storedTree(files) {
  const fixture = new RealTimeFixture({ discardRemoves: true });
  for (let file = 0; file < files; file++) fixture.write(`in/${file}`, content(200, file));
  const waybill = await fixture.open();
  const caps = {};
  async function run(options = {}) {
    const paths = { stored: [], confirmed: [], unchanged: [] };
    const onEntry = ({ path, action, cap }) => {
      paths[action].push(path);
      caps[path] = cap;
    };
    const result = await putTree(waybill, fixture.at('in'), { onEntry, ...options });
    for (const list of Object.values(paths)) list.sort();
    return { ...result, ...paths };
  }
  await run();
  return {
    fixture,
    waybill,
    caps,
    run,
    /** Calls `harm(server, name)` for the file's share on each of the first servers. */
    async damage(path, servers, harm) {
      const { storageIndex } = await waybill.health.check(caps[path]);
      for (const memory of fixture.memories.slice(0, servers)) {
        for (const share of memory.sharesOf(storageIndex)) harm(memory, { storageIndex, share });
      }
    },
    async expectRestores(cap) {
      await getTree(waybill, cap, fixture.at('out'));
      expect(describeTree(fixture.at('out'))).toEqual(describeTree(fixture.at('in')));
    },
  };
}

const empty = (memory, name) => memory.truncate(name, 0);
const rot = (memory, name) => memory.corrupt(name, 40);

/** With this chance no later file enters the sample, which is then the first 16 by name. */
function fixSample() {
  const spy = vi.spyOn(systemClock, 'random').mockReturnValue(0.999);
  onTestFinished(() => spy.mockRestore());
}

test.each([
  ['a check', ({ waybill, caps }) => waybill.health.check(caps[9], { checkLengths: true })],
  [
    'a restore',
    ({ waybill, caps, fixture }) =>
      rejection(waybill.get(caps[9], fixture.at('copy')), 'UNRECOVERABLE'),
  ],
])('a loss that %s has found outranks the cache', async (_, find) => {
  fixSample();
  const tree = await storedTree(MANY);
  await tree.damage('9', 2, empty);
  expect((await tree.run()).stored, 'the sample misses this file').toEqual([]);
  await find(tree);
  await expect.poll(() => tree.waybill.health.knownUnhealthy([tree.caps[9]])).toEqual([true]);

  const { cap, stored, unchanged } = await tree.run();

  expect({ stored, unchanged }).toEqual({ stored: ['9'], unchanged: [] });
  await tree.expectRestores(cap);
  expect((await tree.run()).confirmed, 'the record is cleared').toEqual([]);
});

test('a run checks 16 files, and confirms all of them once one of those fails', async () => {
  fixSample();
  const tree = await storedTree(MANY);
  const asked = new Set();
  tree.fixture.fault = ({ method, storageIndex }) =>
    void (method === 'list' && asked.add(storageIndex));
  expect(await tree.run()).toMatchObject({ stored: [], confirmed: [] });
  expect(asked.size).toBe(16);
  for (const path of ['0', '9']) await tree.damage(path, 2, empty);
  expect(await tree.waybill.health.knownUnhealthy([tree.caps[0]])).toEqual([false]);

  const { cap, stored, confirmed } = await tree.run();

  expect(stored).toEqual(['0', '9']);
  expect(confirmed).toHaveLength(MANY - 1);
  await tree.expectRestores(cap);
});

test('with every server away there is no cap, and with all back nothing is sent', async () => {
  const tree = await storedTree(3);
  tree.fixture.fault = faultPreset('broken', 'permanent');
  await expect(tree.run()).rejects.toMatchObject({ code: expect.stringMatching(/UNHAPPY|PAUSED/) });

  tree.fixture.fault = undefined;

  expect(await tree.run()).toMatchObject({ happiness: 3, bytesSent: 0, missedServers: [] });
});

test('verify finds rot that a plain run cannot see, and stores the file again', async () => {
  const tree = await storedTree(3);
  await tree.damage('1', 2, rot);
  expect((await tree.run()).stored).toEqual([]);

  const { cap, stored, unchanged } = await tree.run({ verify: true });

  expect({ stored, unchanged }).toEqual({ stored: ['1'], unchanged: [] });
  await tree.expectRestores(cap);
});

test('a failed renewal is reported, and tried again by the next run', async () => {
  const tree = await storedTree(2);
  tree.fixture.fault = ({ method }) =>
    method === 'renew' ? { type: 'fail', fault: 'permanent' } : undefined;
  expect((await tree.run({ confirmAfterMs: 0 })).unrenewed).toEqual(['a', 'b', 'c']);
  const renewed = [];
  tree.fixture.fault = ({ method }) => void (method === 'renew' && renewed.push(method));

  expect(await tree.run()).toMatchObject({ confirmed: ['.', '0', '1'], unrenewed: [] });

  expect(renewed).toHaveLength(3 * 3);
  expect((await tree.run()).confirmed).toEqual([]);
});

test.each([
  { outageMs: 30_000, outcome: 'succeeds' },
  { outageMs: 3_600_000, outcome: 'pauses' },
])('a tree $outcome through an outage of $outageMs ms', async ({ outageMs, outcome }) => {
  const disk = new RealTimeFixture();
  for (let file = 0; file < 8; file++) disk.write(`in/${file}`, content(200, file));
  const grid = new SimulatedFixture({ servers: 3, terms: { needed: 2, happy: 3, total: 3 } });
  const waybill = grid.open({ concurrency: 1, spool: new Spool(disk.at('spool')) });
  onTestFinished(() => grid.run(waybill.close()));
  // The outage starts with the third file's first request, so that file has nothing to lose.
  const files = new Set();
  let backAt;
  let refusals = 0;
  for (const server of grid.servers) {
    server.fault = ({ storageIndex }) => {
      if (storageIndex && files.add(storageIndex).size === 3) {
        backAt ??= grid.clock.now() + outageMs;
      }
      if (!(grid.clock.now() < backAt)) return undefined;
      refusals++;
      return { type: 'fail', fault: 'transient' };
    };
  }
  const store = () => grid.run(putTree(waybill, disk.at('in')));

  if (outcome === 'pauses') {
    await rejection(store(), 'PAUSED');
    await grid.clock.pass(outageMs);
  }

  expect(await store()).toMatchObject({ happiness: 3, files: 8, skippedCount: 0 });
  expect(refusals).toBeGreaterThan(3);
  expect(await grid.run(waybill.counts())).toEqual({ succeed: 9 });
});
