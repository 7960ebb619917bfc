import { randomBytes } from 'node:crypto';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { openWaybill } from 'waybill';
import { createVault, openVault } from 'waybill/vault';
import { BIN } from '../support/cli.js';
import { installRclone } from '../support/pypi-binaries.js';
import { restic } from '../support/restic.js';
import { twoOfThree } from './packs.js';
import { MIB, secondsOf, settle, USAGE, waybill } from './scratch.js';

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
      const [cold, warm] = [
        await waybill(newHome, 'get', 'v:objects/123456', scratch.path()),
        await waybill(home, 'get', 'v:objects/654321', scratch.path()),
      ];
      const listing = await waybill(home, 'ls', 'v:');
      return {
        ...{ 'commit at 1,000, ms': few, 'commit at 1,000,000, ms': many },
        ...{ 'attach and get, s': attach.seconds + cold.seconds, 'get, s': warm.seconds },
        ...{
          'read every name, s': listing.seconds,
          'peak MiB': Math.max(warm.peakMiB, listing.peakMiB),
        },
      };
    }),
  targets: (m) => [
    ['cold open, s', m['attach and get, s'], '≤', 30],
    ['warm open, s', m['get, s'], '≤', 0.3],
    ['peak MiB', m['peak MiB'], '≤', 300],
    ['commit / at 1,000', m['commit at 1,000,000, ms'] / m['commit at 1,000, ms'], '≤', 1],
  ],
};

/** A program for restic to start in place of rclone. Each run leaves its usage in `usageFile`. */
function measuredServer(scratch, usageFile) {
  const script = scratch.path();
  writeFileSync(script, `exec ${process.execPath} --require ${USAGE} ${BIN} "$@" 3>${usageFile}`);
  return `sh ${script}`;
}

const RESTIC_TARGETS = {
  'large backup': 1.75,
  'large restore': 2,
  'small backup': 1.3,
  'small restore': 2,
};

export const resticServer = {
  litters: true,
  async measure(scratch) {
    const { home } = await twoOfThree(scratch);
    await waybill(home, 'vault', 'create', 'v');
    const usageFile = scratch.path();
    const servers = { vault: measuredServer(scratch, usageFile), rclone: await installRclone() };
    const figures = { 'peak MiB': 0 };
    const sources = { large: scratch.file(1024 * MIB), small: scratch.tree(10_000, 16_384) };
    for (const [size, source] of Object.entries(sources)) {
      const repositories = {
        local: scratch.path(),
        rclone: `rclone:${scratch.path()}`,
        vault: `rclone:v:${size}`,
      };
      for (const [side, repository] of Object.entries(repositories)) {
        const run = (...args) =>
          restic(['-r', repository, ...args], { home, server: servers[side] });
        await run('init');
        const commands = { backup: [source], restore: ['latest', '--target', scratch.path()] };
        for (const [command, args] of Object.entries(commands)) {
          settle();
          figures[`${size} ${command}, ${side}, s`] = await secondsOf(() => run(command, ...args));
          if (side !== 'vault') continue;
          figures['peak MiB'] = Math.max(figures['peak MiB'], (await usageIn(usageFile)).peakMiB);
        }
      }
    }
    return figures;
  },
  targets: (m) => [
    ...Object.entries(RESTIC_TARGETS).flatMap(([work, target]) => [
      [`${work} / local`, m[`${work}, vault, s`] / m[`${work}, local, s`], '≤', target],
      [`${work}, rclone / local`, m[`${work}, rclone, s`] / m[`${work}, local, s`]],
    ]),
    ['peak MiB', m['peak MiB'], '≤', 250],
  ],
};

/** restic does not wait for its server to end. */
async function usageIn(path) {
  while (statSync(path).size === 0) await delay(50);
  return JSON.parse(readFileSync(path, 'utf8'));
}
