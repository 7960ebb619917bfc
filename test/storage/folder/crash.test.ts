import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { setImmediate as turn } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { StorageError } from '../../../src/storage/storage-error.js';
import { ShareFixture } from '../../../src/testing/conformance/share-fixture.js';
import { eventually, intercept, newFolder, sized } from './fixture.js';

const RUNS = 30;

/** Follows what a power cut could undo: a sync covers only what was finished before it began. */
function watchDurability(beforeRename) {
  const paths = new Map();
  const unsynced = new Set();
  intercept(async (name, [target, to], proceed) => {
    const path = paths.get(target);
    if (name === 'rename') beforeRename(target, to, unsynced);
    const covered = [...unsynced].filter((change) => change.syncOf === path);
    const result = await proceed();
    if (name === 'open') paths.set(result, join(target));
    if (name === 'write') unsynced.add({ syncOf: path, of: path });
    if (name === 'mkdir') unsynced.add({ syncOf: dirname(target), of: target });
    if (name === 'rename') unsynced.add({ syncOf: dirname(to), of: to });
    if (name.endsWith('sync')) for (const change of covered) unsynced.delete(change);
    return result;
  });
  return unsynced;
}

const onTheWayTo = (path, unsynced) =>
  [...unsynced].filter(({ of }) => `${path}/`.startsWith(`${of}/`));

test('nothing is renamed or confirmed before all that leads to it is synced', async () => {
  const { path, server, partials } = await newFolder();
  let renames = 0;
  const unsynced = watchDurability((from, to, now) => {
    renames++;
    expect([...now].filter(({ syncOf }) => syncOf === from)).toEqual([]);
    expect(onTheWayTo(dirname(to), now)).toEqual([]);
  });
  const upload = async (index) => {
    const storageIndex = `a${'bcd'[index % 3]}${'a'.repeat(23)}${'abcdefghijkl'[index]}`;
    const trial = new ShareFixture(server, index % 2 ? 'small' : 'large', storageIndex);
    await trial.allocate(0);
    for (const step of trial.writes.keys()) {
      await trial.append(0, step);
      const partial = partials().find((name) => name.includes(storageIndex));
      const share = join(path, 'shares', storageIndex.slice(0, 2), storageIndex, '0');
      expect(onTheWayTo(partial ?? share, unsynced)).toEqual([]);
    }
  };
  await Promise.all(Array.from({ length: 12 }, (_, index) => upload(index)));
  expect(renames).toBe(6 + 6 * 3);
});

test('a share that a killed writer left unsynced is synced before anyone hears of it', async () => {
  const { trial, bucket } = await newFolder();
  await trial.store(0);
  const unsynced = watchDurability(() => undefined);
  for (const ask of [() => trial.list(), () => trial.allocate(0)]) {
    unsynced.add({ syncOf: bucket });
    await ask();
    expect(unsynced.size).toBe(0);
  }
});

test.each([
  [
    'garbage after its synced bytes',
    (file) => fs.appendFileSync(file, Buffer.alloc(70_500, 1)),
    70_001,
  ],
  ['lost some of its synced bytes', (file) => fs.truncateSync(file, 70_000), 0],
  ['been cleaned away', (file) => fs.rmSync(dirname(file), { recursive: true }), 0],
])('a partial share that has %s ends up right', async (_, damage, offset) => {
  const { trial, connect, partials } = await newFolder('large');
  await trial.begin(0, 1);
  damage(partials()[0]);
  const resumed = trial.onConnection(connect());
  expect(await resumed.probe(0)).toEqual({ found: offset ? 'ours' : 'none', offset });
  await resumed.finish(0);
  expect(partials()).toEqual([]);
});

test('a process killed after each write, sync and rename in turn is resumed', async () => {
  const child = join(import.meta.dirname, 'child.js');
  const offsets = [];
  for (let call = 1; call <= 9; call++) {
    const { path, identity, server, partials } = await newFolder();
    const trial = new ShareFixture(server, 'large', undefined, { upload: Buffer.alloc(32, 7) });
    const args = [child, 'killed', path, identity, trial.storageIndex, String(call)];
    expect(spawnSync(process.execPath, args).signal).toBe('SIGKILL');
    const { found, offset } = await trial.probe(0);
    offsets.push(found === 'ours' ? offset : found);
    await (found === 'ours' ? trial.finish(0) : trial.assertStored(0));
    expect(partials()).toEqual([]);
  }
  expect(offsets).toEqual([0, 0, 70_001, 70_001, 70_001, 140_002, 140_002, 140_002, 'none']);
});

test('an abandoned write that lands late cannot spoil a finished share', async () => {
  const { trial, connect } = await newFolder('large');
  await trial.begin(0, 2);
  const { offset, length } = trial.range(2);
  const lent = Buffer.from(trial.content(0).subarray(offset, offset + length));
  let land;
  intercept((name, _, proceed) =>
    name === 'write' && !land
      ? new Promise((resolve) => (land = resolve)).then(proceed)
      : proceed(),
  );
  const caller = new AbortController();
  const write = trial.append(0, 2, { body: [lent] }, caller);
  await eventually(() => land).toBeDefined();
  caller.abort();
  await trial.assertFails(write, 'transient');
  lent.fill(0xee);
  await trial.finish(0);
  land();
  await trial.server.close();
  await trial.onConnection(connect()).assertStored(0);
});

test('a write that outlives its file cannot vouch for the next one', async () => {
  const { trial, connect } = await newFolder('large');
  await trial.begin(0, 2);
  let land;
  intercept((name, _, proceed) =>
    name === 'rename' && !land
      ? new Promise((resolve) => (land = resolve)).then(proceed)
      : proceed(),
  );
  const late = trial.append(0, 2);
  await eventually(() => land).toBeDefined();
  const other = trial.onConnection(connect());
  await other.abort(0);
  await other.begin(0, 2);
  land();
  expect(await late).toBe('gone');
  expect(await other.list()).toEqual([]);
  await other.finish(0);
});

test('no jumble of requests from two processes publishes a wrong byte', async () => {
  const { trial: first, connect, bucket, partials } = await newFolder();
  const content = sized(first, 300).content(0);
  const isWhole = (file) => fs.readFileSync(file).subarray(12).equals(content);
  let pendingStalls = [];
  const wrong = [];
  let publishedInJumbles = 0;
  intercept(async (name, args) => {
    const [from, to] = args;
    await turns(pendingStalls.pop() ?? 0);
    if (name.endsWith('sync')) return undefined;
    const publishes = name === 'rename' && to.startsWith(bucket) && fs.existsSync(from);
    if (publishes && !isWhole(from)) wrong.push(from);
    // Without the thread pool, a seed gives one order of events.
    const result = fs[`${name}Sync`](...args);
    return name === 'write' ? { bytesWritten: result } : result;
  });

  const step = fc.record({
    act: fc.constantFrom('allocate', 'allocate', 'abort', 0, 100, 200, ...Array(6).fill('resume')),
    abandonAfter: fc.option(fc.nat(60), { freq: 2 }),
  });
  const scripts = fc.record({
    actors: fc.array(fc.array(step, { minLength: 8, maxLength: 12 }), {
      minLength: 4,
      maxLength: 4,
    }),
    stalls: fc.array(fc.nat(4), { minLength: 300, maxLength: 300 }),
  });
  const property = fc.asyncProperty(scripts, async ({ actors, stalls }) => {
    pendingStalls = [...stalls];
    const trials = [connect(), connect()].map((server) => sized(first.onConnection(server), 300));
    await Promise.all(actors.map((steps, index) => act(trials[index % 2], steps)));
    await Promise.all(trials.map(({ server }) => server.close()));
    const last = sized(first.onConnection(connect()), 300);
    if ((await last.list()).length > 0) publishedInJumbles++;
    else await last.finish(0);
    await last.abort(0);
    expect(wrong).toEqual([]);
    expect(isWhole(join(bucket, '0'))).toBe(true);
    expect(partials()).toEqual([]);
    fs.rmSync(bucket, { recursive: true });
  });
  await fc.assert(property, { seed: 1, numRuns: RUNS, endOnFailure: true });
  expect(publishedInJumbles).toBeGreaterThan(RUNS / 4);
});

async function act(trial, steps) {
  for (const { act, abandonAfter } of steps) {
    if (act === 'allocate') await trial.allocate(0);
    else if (act === 'abort') await trial.abort(0);
    else {
      const offset = act === 'resume' ? (await trial.probe(0)).offset : act;
      const caller = new AbortController();
      if (abandonAfter !== null) void turns(abandonAfter).then(() => caller.abort());
      await trial.append(0, 0, trial.write(0, { offset, length: 100 }), caller).catch((error) => {
        if (!(error instanceof StorageError && caller.signal.aborted)) throw error;
      });
    }
  }
}

async function turns(count) {
  for (let left = count; left > 0; left--) await turn();
}
