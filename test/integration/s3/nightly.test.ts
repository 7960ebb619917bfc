import pMap from 'p-map';
import { expect, test } from 'vitest';
import { addServer, initHome, openWaybill } from '../../../dist/src/index.js';
import { bytesSource } from '../../../dist/src/transfer/sources.js';
import { createVault, openVault } from '../../../dist/src/vault/index.js';
import { runCli } from '../../support/cli.js';
import { IS_SOAK } from '../../support/soak.js';
import { scratch, useS3Server } from './fixture.js';

const s3 = useS3Server('rclone');
/** The bucket lists 1,000 keys to a page, and holds two for each file. */
const FILES = IS_SOAK ? 1000 : 520;

/** A home with so many stored files at 2-of-4, of which a bucket holds two shares and a folder two. */
async function homeWithFiles(files, putterOf) {
  const store = await s3.bucket();
  const { at } = await scratch(0);
  const home = at('home');
  await initHome({ home, needed: 2, happy: 2, total: 4 });
  for (const url of [store.url, at('folder')]) await addServer(home, url);
  const sources = { text: (ref) => bytesSource(Buffer.from(ref.padEnd(100))) };
  const waybill = await openWaybill({ home, sources, timeoutMs: 120_000 });
  const put = await putterOf(waybill);
  const refs = Array.from({ length: files }, (_, index) => String(index));
  await pMap(refs, (ref) => put(ref, { source: { name: 'text', ref } }), { concurrency: 100 });
  await waybill.close();

  /** Runs commands that must succeed, and gives the requests to the bucket and the last results. */
  const run = async (...commands) => {
    store.operations();
    let results;
    for (const command of commands) {
      const args = [...command.split(' '), '--json', '--timeout', '120s'];
      const { code, stderr, records } = await runCli(args, { home });
      expect(code, stderr).toBe(0);
      expect(records.filter(({ healthy }) => healthy).length).toBeGreaterThanOrEqual(files);
      results = records;
    }
    const requests = store.operations().length;
    console.log(`${commands.join('; ')}: ${requests} requests to the bucket.`);
    return { requests, results };
  };
  return { store, run };
}

test('the nightly run on many files makes at most 20 requests, and still mends a loss', async () => {
  const { store, run } = await homeWithFiles(
    FILES,
    (waybill) => async (_, source) => (await waybill.put(source)).result,
  );
  expect((await run('renew', 'repair --all')).requests).toBeLessThanOrEqual(20);

  // These lie at the start, on both sides of a page's end, and at the end.
  const keys = await store.bucket.keys();
  expect(keys).toHaveLength(2 * FILES);
  const lost = [0, 999, 1000, keys.length - 1].map((index) => keys[index]);
  for (const key of lost) await store.bucket.ask('DELETE', key);
  const { requests, results } = await run('repair --all');
  const mended = results.filter(({ placed }) => placed.length > 0);
  expect(mended.map(({ storageIndex }) => storageIndex).sort()).toEqual(
    lost.map((key) => key.split('/')[2]),
  );
  expect(requests).toBeLessThan(100);
});

test('so does the nightly run on an unchanged vault', async () => {
  const { run } = await homeWithFiles(IS_SOAK ? FILES : 200, async (waybill) => {
    await createVault(waybill, 'v');
    const vault = await openVault(waybill, 'v');
    return (name, source) => vault.put(name, source);
  });
  // The first run after a change reads the catalogue too.
  expect((await run('renew', 'repair --all')).requests).toBeLessThanOrEqual(40);
  expect((await run('renew', 'repair --all')).requests).toBeLessThanOrEqual(20);
  expect((await run('renew v:', 'repair v:')).requests).toBeLessThanOrEqual(20);
});
