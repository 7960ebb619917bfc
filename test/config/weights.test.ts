import { mkdirSync, rmSync, statfsSync, writeFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { loadHome } from '../../src/config/load-home.js';
import { addServer, initHome, listServers, openWaybill, replaceServer } from '../../src/index.js';
import { folderServer } from '../../src/storage/folder/folder-server.js';
import { runCli } from '../support/cli.js';
import { nurl, refusal, scratch } from './scratch.js';

const sizeOfDisk = (path) => statfsSync(path).blocks * statfsSync(path).bsize;
const weightsIn = async (home) => (await loadHome(home)).servers.map(({ weight }) => weight);

test('a weight is a number or a capacity, which server add measures and writes down', async () => {
  const { home, at, root, read } = scratch();
  await addServer(home, at('a'));
  await addServer(home, `${at('b')}?weight=2.5`);
  await addServer(home, nurl(), { capacity: 4 * 2 ** 40 });
  await addServer(home, at('c'), { weight: 'capacity' });
  const weights = [undefined, 2.5, 4, sizeOfDisk(root) / 2 ** 40];
  expect(await weightsIn(home)).toEqual(weights);
  expect((await listServers(home)).map(({ weight }) => weight)).toEqual(weights);
  expect(read()).toContain(`capacity: ${sizeOfDisk(root)}`);
  expect((await addServer(home, at('c'), { weight: 'capacity' })).warnings).toEqual([]);
  // The order of servers must not change while a disk is away.
  rmSync(at('c'), { recursive: true });
  expect(await weightsIn(home)).toEqual(weights);
});

test('a capacity that is not written down is measured, and so is that of a new disk', async () => {
  const { home, at, root, read, write } = scratch();
  await addServer(home, `${at('a')}?weight=capacity`);
  write('home/config.yaml', read().replace(/ +capacity: .*\n/, ''));
  expect(await weightsIn(home)).toEqual([sizeOfDisk(root) / 2 ** 40]);
  write('home/config.yaml', `${read()}    capacity: 1MiB\n`);
  expect(await weightsIn(home)).toEqual([2 ** -20]);
  mkdirSync(at('new'));
  await replaceServer(home, 'a', at('new'));
  expect(await weightsIn(home)).toEqual([sizeOfDisk(root) / 2 ** 40]);
});

test.each([
  ['weight=0', /drain it/],
  ['weight=-1', /from 0.001/],
  ['weight=1e999', /from 0.001/],
  ['weight=4TB', /Write capacity, or a number/],
  ['capacity=0', /above zero/],
  ['weight=2&capacity=1TB', /not both/],
  ['weight=capacity', /does not report its size/],
])('%s is refused for a Tahoe-LAFS server', async (query, words) => {
  expect(await refusal(addServer(scratch().home, `${nurl()}?${query}`))).toMatch(words);
});

test("a weight of one's own back end is checked when the grid is opened", async () => {
  const storage = folderServer({ path: scratch().root, identity: 'a' });
  const opening = openWaybill({ servers: [{ id: 'a', storage, weight: 0 }] });
  expect(await refusal(opening, 'INVALID_ARGUMENT')).toMatch(/weight.*above 0/);
});

test('uploads follow the weights, and replay and restore after the weights have changed', async () => {
  const { home, at, read, write } = scratch();
  const folders = [`${at('large')}?weight=1000000`, ...['a', 'b', 'c', 'd'].map(at)];
  await initHome({ home, folders, needed: 1, happy: 2, total: 2 });
  const waybill = await openWaybill({ home });
  onTestFinished(() => waybill.close());
  const results = [];
  for (let file = 0; file < 12; file++) {
    writeFileSync(at(`${file}`), Buffer.alloc(1000, file));
    results.push(await (await waybill.put({ path: at(`${file}`) })).result);
  }
  for (const { happiness, holders } of results) {
    expect(happiness).toBe(2);
    expect(holders.filter(({ id }) => id === 'large').length).toBe(1);
  }
  write('home/config.yaml', read().replace('weight: 1000000', 'weight: 0.001'));
  const [{ id, cap }] = results;
  expect((await runCli(['replay', id], { home })).code).toBe(0);
  expect((await runCli(['get', cap, '-'], { home })).bytes).toEqual(Buffer.alloc(1000));
});
