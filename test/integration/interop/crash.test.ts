import { readFileSync } from 'node:fs';
import { appendFile, cp, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { startProxy } from '../../support/proxy.js';
import { diskTmpdir } from '../../support/scratch-space.js';
import { until } from '../../support/tahoe-node.js';
import { IS_SOAK } from '../../support/soak.js';
import { fractions, startCli, sum, Tally, writesIn } from './crashing.js';
import {
  bucketOf,
  content,
  expectStockToVerify,
  fileOf,
  homeWith,
  MIB,
  open,
  scratch,
  servers,
  tapAll,
  temporary,
} from './fixture.js';

/** Its shares have at least 14 MiB each, so one that started again from nothing would show. */
const LARGE_BYTES = (IS_SOAK ? 72 : 42) * MIB;
const KILLS = IS_SOAK ? 6 : 4;
const COUNT_WRITES = new URL('count-writes.js', import.meta.url).href;

async function patientHome(urls) {
  const home = await homeWith(urls);
  await appendFile(join(home, 'config.yaml'), 'timeout: 120s\n');
  return home;
}

/** Watches the servers' side. `writes` are those since `begin`; after `settle`, all of them. */
function tapMeter(taps) {
  return {
    begin: () => taps.forEach((tap) => (tap.exchanges = [])),
    settle: () => until('the last bytes', () => taps.every((tap) => tap.openSockets === 0)),
    writes: () => writesIn(taps.flatMap((tap) => tap.exchanges)),
  };
}

async function folderMeter() {
  const ledger = join(await scratch(), 'ledger');
  return {
    env: { NODE_OPTIONS: `--import=${COUNT_WRITES}`, WRITE_LEDGER: ledger },
    begin: () => writeFile(ledger, ''),
    writes: () =>
      readFileSync(ledger, 'utf8')
        .split('\n')
        .slice(0, -1)
        .map((line) => JSON.parse(line)),
  };
}

/**
 * Kills the command once each fraction of the share bytes has arrived, then lets it finish. Returns
 * its result, and for each process the bytes of each share that it sent again.
 */
async function putWithCrashes({ home, bytes, meter, deaths }) {
  const path = await fileOf(bytes);
  const tally = new Tally();
  const repeats = [];
  let result;
  for (const [run, death] of [...deaths, Infinity].entries()) {
    await meter.begin();
    const args = run % 2 === 0 ? ['put', path] : ['resume'];
    const { kill, ended } = startCli([...args, '--home', home], meter.env);
    const mark = Math.max(tally.distinctWith([]), (death * bytes.length * 10) / 3);
    const watch = setInterval(() => tally.distinctWith(meter.writes()) > mark && kill(), 5);
    result = await ended.finally(() => clearInterval(watch));
    await meter.settle?.();
    repeats.push(tally.add(meter.writes()));
    if (result) break;
  }
  // The last death may lose its race with the end of the upload.
  expect(repeats.length).toBeGreaterThanOrEqual(deaths.length);
  expect(Math.min(...tally.furthest)).toBeGreaterThan(bytes.length / 3);
  expect(result).toMatchObject({ state: 'succeed', happiness: 10 });
  const waybill = await open(home);
  expect(await waybill.counts()).toEqual({ succeed: 1 });
  expect(await waybill.history.replay(result.id)).toMatchObject({ ok: true });
  return { ...result, repeats, waybill };
}

test('on Tahoe servers, a SIGKILL costs at most 8 MiB a share', async ({ annotate }) => {
  const taps = await tapAll(servers);
  const home = await patientHome(taps.map(({ nurl }) => nurl));
  const bytes = content(LARGE_BYTES, 'crash');
  const deaths = fractions('tahoe', KILLS);
  const { cap, repeats } = await putWithCrashes({ home, bytes, meter: tapMeter(taps), deaths });

  const worst = Math.max(...repeats.flat());
  await annotate(`At most ${worst} bytes of a share were sent twice.`);
  expect(worst).toBeLessThanOrEqual(8 * MIB);
  await expectStockToVerify(cap, bytes);
});

test('on folders, a SIGKILL costs at most 8 MiB a share', async ({ annotate }) => {
  const folders = await Promise.all(Array.from({ length: 10 }, () => scratch(diskTmpdir())));
  const home = await patientHome(folders);
  const bytes = content(LARGE_BYTES, 'crash');
  const meter = await folderMeter();
  const deaths = fractions('folders', KILLS);
  const { id, cap, repeats, waybill } = await putWithCrashes({ home, bytes, meter, deaths });

  const worst = Math.max(...repeats.flat());
  await annotate(`At most ${worst} bytes of a share were written twice.`);
  expect(worst).toBeLessThanOrEqual(8 * MIB);
  expect(await buffer(waybill.getStream(cap))).toEqual(bytes);
  const { storageIndex } = await waybill.status(id);
  for (const [at, storageDir] of folders.entries()) {
    const [from, to] = [{ storageDir }, servers[at]].map((store) => bucketOf(store, storageIndex));
    await cp(from, to, { recursive: true });
  }
  await expectStockToVerify(cap, bytes);
});

test('on a slow link, a SIGKILL costs at most ten seconds of sending', async ({ annotate }) => {
  const bytesPerSecond = 125_000;
  const taps = await tapAll(servers);
  const proxies = [];
  for (const { port } of taps) {
    const link = proxies[0]?.link;
    proxies.push(await temporary(startProxy({ port, roundTripMs: 50, bytesPerSecond, link })));
  }
  const urls = taps.map(({ port, nurl }, at) => nurl.replace(`:${port}/`, `:${proxies[at].port}/`));
  // A dead process's socket buffers would finish its writes, so the link goes down with it.
  const settle = () => {
    for (const proxy of proxies) proxy.cut();
    return tapMeter(taps).settle();
  };
  const meter = { ...tapMeter(taps), settle };
  // Forty seconds of sending, with the default time-out.
  const bytes = content(12 * bytesPerSecond, 'slow');
  const home = await homeWith(urls);
  const deaths = fractions('slow', 3);
  const { cap, repeats } = await putWithCrashes({ home, bytes, meter, deaths });

  const worst = Math.max(...repeats.map(sum));
  await annotate(`At most ${worst / bytesPerSecond} s of sending were repeated.`);
  expect(worst, 'a write that was cut').toBeGreaterThan(1000);
  expect(worst).toBeLessThanOrEqual(10 * bytesPerSecond);
  await expectStockToVerify(cap, bytes);
});

test('a SIGKILL between a request and its answer loses no share and strands none', async () => {
  const taps = await tapAll(servers);
  const home = await patientHome(taps.map(({ nurl }) => nurl));
  const bytes = content(MIB, 'unanswered');
  const args = ['put', await fileOf(bytes), '--home', home];
  const fatalAnswers = {
    'a listing': ({ method, status }) => method === 'GET' && status === 200,
    'an allocation': ({ method, status }) => method === 'POST' && status === 200,
    'a first write': ({ bodyBytes, method, status }) =>
      method === 'PATCH' && bodyBytes > 1 && status === 200,
    'a last write': ({ method, status }) => method === 'PATCH' && status === 201,
  };
  for (const [name, isFatal] of Object.entries(fatalAnswers)) {
    const { kill, ended } = startCli(args);
    for (const tap of taps) tap.onChange = (exchange) => isFatal(exchange) && kill();
    expect(await ended, name).toBeUndefined();
    await tapMeter(taps).settle();
  }
  const { cap } = await startCli(args).ended;

  await expectStockToVerify(cap, bytes);
  for (const { exchanges } of taps) {
    expect(new Set(writesIn(exchanges).map(({ share }) => share)).size).toBe(1);
    expect(exchanges.filter(({ status }) => status === 201)).toHaveLength(1);
  }
});
