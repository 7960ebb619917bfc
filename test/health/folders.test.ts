import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { initHome, openWaybill } from '../../dist/src/index.js';
import { content } from '../support/simulated-fixture.js';
import { collect, upTo } from './health-fixture.js';

async function open(options) {
  const waybill = await openWaybill(options);
  onTestFinished(() => waybill.close());
  return waybill;
}

/** A file in ten real folders. */
async function stored(size) {
  const root = mkdtempSync(join(tmpdir(), 'waybill-health-'));
  onTestFinished(() => rmSync(root, { recursive: true }));
  const home = join(root, 'home');
  const path = join(root, 'file');
  const folders = upTo(10).map((index) => join(root, `disk${index}`));
  await initHome({ home, folders, segmentSize: 65_536 });
  writeFileSync(path, content(size));
  const waybill = await open({ home });
  const { cap, storageIndex: index, holders } = await (await waybill.put({ path })).result;
  const pathOf = (share) =>
    folders
      .map((folder) => join(folder, 'shares', index.slice(0, 2), index, String(share)))
      .find(existsSync);
  const readShares = () => upTo(10).map((share) => readFileSync(pathOf(share)));
  return { root, home, folders, waybill, cap, holders, pathOf, readShares };
}

test('three deleted and two corrupted are named, and another home mends them', async () => {
  const { root, folders, waybill, cap, holders, pathOf, readShares } = await stored(200_000);
  const original = readShares();
  for (const share of [0, 4, 9]) rmSync(pathOf(share));
  writeFileSync(pathOf(1), Buffer.from(original[1]).fill(0, 5000, 5010));
  writeFileSync(pathOf(6), original[6].subarray(0, 30_000));
  const serverOf = (share) => holders.find(({ shares }) => shares.includes(share)).id;

  const found = await waybill.health.check(cap, { verify: true });
  expect(found).toMatchObject({ healthy: false, happiness: 5, missing: [0, 1, 4, 6, 9] });
  expect(found.corrupt.toSorted((a, b) => a.share - b.share)).toEqual([
    { server: serverOf(1), share: 1, part: 'block' },
    { server: serverOf(6), share: 6, part: 'truncation' },
  ]);

  const verifyCap = waybill.health.verifyCap(cap);
  await initHome({ home: join(root, 'other'), folders });
  const other = await open({ home: join(root, 'other') });
  const repaired = await other.health.repair(verifyCap, { verify: true });
  expect(repaired).toMatchObject({ healthy: true, happiness: 10, corrupt: [] });
  expect(repaired.placed).toHaveLength(5);
  expect(readShares()).toEqual(original);

  const secrets = { convergence: Buffer.alloc(32), secret: Buffer.alloc(32) };
  const bare = await open({ servers: folders, secrets });
  expect(await bare.health.renew(verifyCap)).toMatchObject({ renewed: true, expiresAt: null });
});

test('a repair resumes after SIGKILL', async () => {
  const { home, waybill, cap, pathOf, readShares } = await stored(2_400_000);
  const original = readShares();
  for (const share of [0, 1, 5]) rmSync(pathOf(share));

  const script = join(import.meta.dirname, 'repairing-process.js');
  const child = spawn(process.execPath, [script, home, cap], { stdio: 'inherit' });
  onTestFinished(() => void child.kill('SIGKILL'));
  expect(await once(child, 'exit')).toEqual([null, 'SIGKILL']);
  const [, killed] = await collect(waybill.uploads());
  expect(killed).toMatchObject({ goal: 'repair', state: 'transfer', running: false });

  const { id, healthy, bytesSent } = await waybill.health.repair(cap);
  expect(id).toEqual(killed.id);
  expect(healthy).toBe(true);
  expect(bytesSent).toBeLessThan(2 * original[0].length);
  expect(readShares()).toEqual(original);
  expect(await waybill.history.replay(id)).toMatchObject({ ok: true });
});
