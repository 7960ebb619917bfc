import { createCipheriv } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { addServer, initHome } from '../../../dist/src/index.js';
import { runCli, startCli } from '../../support/cli.js';
import { describeTree } from '../../support/describe-tree.js';
import { startTahoeGrid } from '../../support/tahoe-grid.js';
import { seededRandom } from '../../support/virtual-clock.js';
import { IS_SOAK } from '../../support/soak.js';
import { scratch, useRadosgw } from './fixture.js';

const s3 = useRadosgw();
let grid;
beforeAll(async () => {
  grid = await startTahoeGrid({ servers: 1 });
});
afterAll(() => grid?.stop());

const urlOf = ({ entry: { url, ...query } }) => `${url}?${new URLSearchParams(query)}`;

function plant(directory, files, perDirectory) {
  const noise = createCipheriv('aes-128-ctr', Buffer.alloc(16, 15), Buffer.alloc(16));
  for (let index = 0; index < files; index++) {
    const parent = `${directory}/${Math.floor(index / perDirectory)}`;
    mkdirSync(parent, { recursive: true });
    writeFileSync(`${parent}/${index}`, noise.update(Buffer.alloc(16_384)));
  }
}

async function homeWith(home, urls, shares) {
  await initHome({ home, ...shares });
  for (const url of urls) await addServer(home, url);
  return home;
}

async function succeeded(home, ...args) {
  const { code, stderr, records } = await runCli([...args, '--json', '--timeout', '120s'], {
    home,
  });
  expect(code, stderr).toBe(0);
  return records.at(-1);
}

test('2,000 small files cost a bucket at most one request for every 50', async () => {
  const { at } = await scratch(0);
  plant(at('in'), 2000, 2000);
  const stores = [await s3.bucket(), await s3.bucket(), await s3.bucket()];
  const home = await homeWith(at('home'), stores.map(urlOf), { needed: 2, happy: 3, total: 3 });
  const mostRequests = () => Math.max(...stores.map(({ operations }) => operations().length));
  mostRequests();

  await succeeded(home, 'put', '-r', '--pack', at('in'));
  const first = mostRequests();
  await succeeded(home, 'put', '-r', '--pack', at('in'));
  const second = mostRequests();

  console.log(`Requests to the busiest bucket: ${first}, and ${second} in an unchanged run.`);
  expect(first).toBeLessThanOrEqual(2000 / 50);
  expect(second).toBeLessThanOrEqual(4);
});

test('killed at random on a folder, Tahoe-LAFS and S3, a packed tree finishes and restores', async () => {
  const { at } = await scratch(0);
  plant(at('in'), 6000, 100);
  const store = await s3.bucket();
  const urls = [at('folder'), grid.servers[0].nurl, urlOf(store)];
  const shares = { needed: 2, happy: 3, total: 3 };
  const home = await homeWith(at('home'), urls, shares);
  const random = seededRandom(15);

  // So that the kills fit any machine, each comes soon after a random request to the bucket or, in
  // every second run, after the first pack has been reported.
  let kills = 0;
  let result;
  while (!result) {
    const { child, done } = startCli(
      ['put', '-r', '--pack', '--json', '--timeout', '120s', at('in')],
      { home },
    );
    const isDoomed = kills < 6;
    let requestsLeft = isDoomed && kills % 2 === 0 ? 2 + Math.floor(random() * 14) : Infinity;
    const afterMs = random() * 150;
    const killSoon = () => void delay(afterMs).then(() => child.kill('SIGKILL'));
    store.proxy.decide = () => (--requestsLeft === 0 ? killSoon() : undefined);
    if (isDoomed && kills % 2 === 1) child.stdout.once('data', killSoon);
    const { signal, code, stderr, records } = await done;
    if (signal === 'SIGKILL') kills++;
    else {
      expect(code, stderr).toBe(0);
      result = records.at(-1);
    }
  }

  expect(kills).toBeGreaterThanOrEqual(2);
  expect(result).toMatchObject({ files: 6000, happiness: 3 });
  expect(result.unchangedFiles).toBeGreaterThan(0);
  expect(await store.bucket.uploads()).toEqual([]);
  // 94 MiB make six packs, and the directories one. No kill left another behind.
  expect((await store.bucket.keys()).filter((key) => key.startsWith('shares/'))).toHaveLength(7);
  for (const index of IS_SOAK ? urls.keys() : [0]) {
    const newHome = await homeWith(at(`home-${index}`), urls.toSpliced(index, 1), shares);
    await succeeded(newHome, 'get', '-r', result.cap, at(`out-${index}`));
    expect(describeTree(at(`out-${index}`))).toEqual(describeTree(at('in')));
  }
});
