import { randomBytes } from 'node:crypto';
import { openWaybill } from 'waybill';
import { createVault, openVault } from 'waybill/vault';
import { twoOfThree } from './packs.js';
import { embedded, secondsOf, waybill } from './scratch.js';

async function withVault(scratch, work) {
  const { home, folders } = await twoOfThree(scratch);
  const opened = await openWaybill({ home });
  try {
    const { key } = await createVault(opened, 'v');
    return await work(await openVault(opened, 'v'), { opened, home, folders, key });
  } finally {
    await opened.close();
  }
}

async function medianMs(times, work) {
  const all = [];
  for (let index = 0; index < times; index++) all.push(1000 * (await secondsOf(() => work(index))));
  return all.sort((a, b) => a - b)[times >> 1];
}

/** So many callers each put one object after another, until there are `end` in all. */
function fill(vault, { first = 0, end, callers, bytes }) {
  let next = first;
  const caller = async () => {
    while (next < end) await vault.put(`objects/${next++}`, { bytes: randomBytes(bytes) });
  };
  return Promise.all(Array.from({ length: callers }, caller));
}

export const smallObjects = {
  measure: (scratch) =>
    withVault(scratch, async (vault, { opened }) => {
      const source = () => ({ bytes: randomBytes(4096) });
      const plain = await medianMs(41, async () => (await opened.put(source())).result);
      const lone = await medianMs(41, (index) => vault.put(`lone/${index}`, source()));
      const seconds = await secondsOf(() =>
        fill(vault, { end: 20_000, callers: 1000, bytes: 4096 }),
      );
      return { 'plain put, ms': plain, 'lone put, ms': lone, 'objects/s': 20_000 / seconds };
    }),
  targets: (m) => [
    ['objects/s', m['objects/s'], '≥', 2000],
    ['lone put / plain put', m['lone put, ms'] / m['plain put, ms'], '≤', 2],
  ],
};

export const millionNames = {
  measure: (scratch) =>
    withVault(scratch, async (vault, { home, folders, key }) => {
      const commitMs = () =>
        medianMs(301, (index) => vault.put(`commit/${index}`, { bytes: randomBytes(8) }));
      await fill(vault, { end: 1000, callers: 1000, bytes: 50 });
      const few = await commitMs();
      await fill(vault, { first: 1000, end: 1_000_000, callers: 8000, bytes: 50 });
      const many = await commitMs();
      const newHome = await scratch.home('--needed', '2', '--total', '3', '--folder', ...folders);
      const attach = await waybill(newHome, 'vault', 'open', 'v', '--key', key);
      const cold = await waybill(newHome, 'get', 'v:objects/123456', scratch.path());
      const warm = await waybill(home, 'get', 'v:objects/654321', scratch.path());
      const { openSeconds } = await embedded('openVault', home, 'objects/765432');
      const listing = await waybill(home, 'ls', 'v:');
      return {
        'commit at 1,000, ms': few,
        'commit at 1,000,000, ms': many,
        'attach and get, s': attach.seconds + cold.seconds,
        'get, s': warm.seconds,
        'open and stat, s': openSeconds,
        'read every name, s': listing.seconds,
        'peak MiB': Math.max(warm.peakMiB, listing.peakMiB),
      };
    }),
  targets: (m) => [
    ['cold open, s', m['attach and get, s'], '≤', 30],
    ['warm open, s', m['open and stat, s'], '≤', 0.3],
    ['peak MiB', m['peak MiB'], '≤', 300],
    ['commit / at 1,000', m['commit at 1,000,000, ms'] / m['commit at 1,000, ms'], '≤', 1],
  ],
};
