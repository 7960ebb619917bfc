import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { toBase32 } from '../../dist/src/format/base32.js';
import { tahoeServer } from '../../dist/src/storage/tahoe/tahoe-server.js';
import { startProxy } from '../support/proxy.js';
import { startTahoeGrid } from '../support/tahoe-grid.js';
import { embedded, MIB, secondsOf, settle, waybill } from './scratch.js';

/** The stock client stores one file after another, so a tenth of the tree gives its rate. */
const STOCK_FILES = 200;
const PACKED_FILES = 2000;
const ROUND_TRIP_MS = 50;
const TICKS_A_SECOND = 100;
let starting;

/** Ten real servers and the stock client, shared by all runs. */
function sharedGrid() {
  starting ??= startTahoeGrid({ servers: 10, client: true }).then(async (grid) => {
    await grid.client.tahoe('create-alias', 'tahoe');
    return grid;
  });
  return starting;
}

export async function stopGrid() {
  await (await starting)?.stop();
}

function cpuSecondsOf(nodes) {
  const ticks = nodes.map(({ pid }) => {
    const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ');
    return Number(fields[11]) + Number(fields[12]);
  });
  return ticks.reduce((sum, count) => sum + count) / TICKS_A_SECOND;
}

/** The wall time of some work, and the CPU time that these nodes spend meanwhile. */
async function timed(nodes, work) {
  settle();
  const before = cpuSecondsOf(nodes);
  let result;
  const seconds = await secondsOf(async () => (result = await work()));
  return { result, seconds, cpuSeconds: cpuSecondsOf(nodes) - before };
}

/** Sends as much as an upload of 256 MiB does, with nothing to read, hash, code or record. */
function sendNoise(servers) {
  const noise = randomBytes(7 * MIB);
  const call = { signal: new AbortController().signal };
  const secret = randomBytes(32);
  const share = {
    storageIndex: toBase32(randomBytes(16)),
    share: 0,
    shareBytes: Math.ceil((256 * MIB) / 3),
    secrets: { upload: secret, leaseRenew: secret, leaseCancel: secret },
  };
  const send = async ({ nurl }) => {
    const storage = tahoeServer({ url: nurl });
    await storage.allocate({ ...share, shares: [0] }, call);
    for (let offset = 0; offset < share.shareBytes; offset += noise.length) {
      const body = [noise.subarray(0, share.shareBytes - offset)];
      await storage.append(
        share,
        { offset, length: body[0].length, body, pace: (bytes) => bytes },
        call,
      );
    }
    await storage.close();
  };
  return Promise.all(servers.map(send));
}

export const uploadAndDownload = {
  async measure(scratch) {
    const { client, servers } = await sharedGrid();
    const home = await scratch.home('--tahoe', client.nodeDir);
    const theirs = scratch.file(256 * MIB);
    const ours = scratch.file(256 * MIB);
    const copy = scratch.path();
    const stockPut = await timed([client], () => client.put(theirs));
    const put = await timed(servers, () => waybill(home, 'put', ours));
    const bare = await secondsOf(() => sendNoise(servers));
    const stockGet = await timed([client], () => client.get(stockPut.result, scratch.path()));
    const get = await timed(servers, () => waybill(home, 'get', put.result.stdout.trim(), copy));
    execFileSync('cmp', [ours, copy]);
    return {
      'stock upload, s': stockPut.seconds,
      'stock upload, CPU s': stockPut.cpuSeconds,
      'put, s': put.seconds,
      'put, CPU s': put.result.cpuSeconds,
      "put, servers' CPU s": put.cpuSeconds,
      'bare sender, s': bare,
      'stock download, s': stockGet.seconds,
      'get, s': get.seconds,
      'get, CPU s': get.result.cpuSeconds,
      "get, servers' CPU s": get.cpuSeconds,
    };
  },
  targets: (m) => [
    ['upload speed / stock', m['stock upload, s'] / m['put, s'], '≥', 3],
    ['upload CPU / stock', m['put, CPU s'] / m['stock upload, CPU s'], '≤', 0.4],
    ['download speed / stock', m['stock download, s'] / m['get, s'], '≥', 3],
  ],
};

export const smallFiles = {
  litters: true,
  async measure(scratch) {
    const { client, servers } = await sharedGrid();
    const home = await scratch.home('--tahoe', client.nodeDir);
    const theirs = scratch.tree(STOCK_FILES, 16_384);
    const ours = scratch.tree(PACKED_FILES, 16_384);
    const stock = await secondsOf(() => client.tahoe('backup', theirs, 'tahoe:backups'));
    const put = await timed(servers, () => waybill(home, 'put', '-r', '--pack', ours));
    return {
      'tahoe backup, files/s': STOCK_FILES / stock,
      'put -r, files/s': PACKED_FILES / put.seconds,
      'put -r, CPU s': put.result.cpuSeconds,
      "put -r, servers' CPU s": put.cpuSeconds,
    };
  },
  targets: (m) => [['speed / stock', m['put -r, files/s'] / m['tahoe backup, files/s'], '≥', 25]],
};

/** Both sides of each comparison go through the proxies, so that only the delay differs. */
export const latency = {
  async measure(scratch) {
    const { servers } = await sharedGrid();
    const proxies = await Promise.all(servers.map(({ port }) => startProxy({ port })));
    try {
      const home = await scratch.home('--total', '10');
      for (const [index, server] of servers.entries()) {
        await waybill(home, 'server', 'add', server.nurlVia(proxies[index].port));
      }
      const at = async (roundTripMs) => {
        for (const { link } of proxies) link.roundTripMs = roundTripMs;
        const path = scratch.file(256 * MIB);
        settle();
        const large = await waybill(home, 'put', '--json', path);
        assert.equal(JSON.parse(large.stdout).happiness, 10);
        return { large: large.seconds, small: (await embedded('smallFile', home)).ms };
      };
      const near = await at(0);
      const far = await at(ROUND_TRIP_MS);
      return {
        '16 KiB, ms': near.small,
        '16 KiB with delay, ms': far.small,
        '256 MiB, s': near.large,
        '256 MiB with delay, s': far.large,
      };
    } finally {
      await Promise.all(proxies.map((proxy) => proxy.stop()));
    }
  },
  targets: (m) => [
    ['round trips', (m['16 KiB with delay, ms'] - m['16 KiB, ms']) / ROUND_TRIP_MS, '≤', 4],
    ['speed with delay / without', m['256 MiB, s'] / m['256 MiB with delay, s'], '≥', 0.8],
  ],
};
