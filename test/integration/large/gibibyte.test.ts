import { createCipheriv, createHash } from 'node:crypto';
import { createWriteStream, createReadStream } from 'node:fs';
import { mkdtemp, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { runCli } from '../../support/cli.js';
import { diskTmpdir } from '../../support/scratch-space.js';
import { IS_SOAK } from '../../support/soak.js';

const MIB = 2 ** 20;
/** Buffers and heaps have reached their full size by the end of the smaller file. */
const SIZES = { quarter: 256 * MIB, whole: 1024 * MIB };
/** A sixteenth of the difference in size. The collector's timing alone moves a peak by 25 MiB. */
const SLACK_MIB = 48;
const SHARES = Array.from({ length: 10 }, (_, share) => share);

let root;
const stored = {};
const path = (name) => join(root, name);

/** Runs the command, and adds the most memory that the system saw it hold. */
async function measured(...args) {
  const nodeArgs = ['--require', path('peak.cjs')];
  const result = await runCli([...args, '--json'], { home: path('home'), cwd: root, nodeArgs });
  return { ...result, peakMib: Number(await readFile(path('peak'), 'utf8')) >> 10 };
}

async function hashOf(name) {
  const hash = createHash('sha256');
  await pipeline(createReadStream(path(name)), hash);
  return hash.digest('hex');
}

async function store(name, size) {
  const key = createHash('md5').update(name).digest();
  const cipher = createCipheriv('aes-128-ctr', key, Buffer.alloc(16));
  const zeros = Array(size / MIB).fill(Buffer.alloc(MIB));
  await pipeline(zeros, cipher, createWriteStream(path(name)));
  const { code, records, stderr, peakMib } = await measured('put', name);
  expect(code, stderr).toBe(0);
  const hash = await hashOf(name);
  await rm(path(name));
  return { ...records[0], hash, peakMib };
}

/** Restores a file while only the folders that hold these shares are there. */
async function restoreFrom({ cap, holders }, kept) {
  const gone = holders.filter(({ shares }) => !kept.includes(shares[0])).map(({ id }) => path(id));
  expect(gone).toHaveLength(10 - kept.length);
  await rm(path('out'), { force: true });
  for (const folder of gone) await rename(folder, `${folder}.gone`);
  try {
    return await measured('get', cap, 'out');
  } finally {
    for (const folder of gone) await rename(`${folder}.gone`, folder);
  }
}

beforeAll(async () => {
  root = await mkdtemp(join(diskTmpdir(), 'waybill-large-'));
  const probe = `process.on('exit', () =>
    require('node:fs').writeFileSync('peak', String(process.resourceUsage().maxRSS)));`;
  await writeFile(path('peak.cjs'), probe);
  await measured('init', '--folder', ...SHARES.map((number) => `disk${number}`));
  for (const [name, size] of Object.entries(SIZES)) stored[name] = await store(name, size);
});

afterAll(() => rm(root, { recursive: true, force: true }));

test('1 GiB goes to ten folders in the memory that a quarter of it takes', async ({ annotate }) => {
  const { quarter, whole } = stored;
  await annotate(`put: ${quarter.peakMib} MiB for 256 MiB, ${whole.peakMib} MiB for 1 GiB`);
  expect(whole).toMatchObject({ size: SIZES.whole, happiness: 10 });
  expect(whole.peakMib).toBeLessThan(quarter.peakMib + SLACK_MIB);
});

// A mixture, data shares only, coded shares only, and the rest. The soak uses every share.
const KEPT_SHARES = [
  [1, 3, 6],
  [0, 1, 2],
  [7, 8, 9],
  [2, 4, 5],
];

test.for(IS_SOAK ? KEPT_SHARES : KEPT_SHARES.slice(0, 1))(
  'it comes back identical, in the same memory, from shares %i, %i and %i',
  async (kept, { annotate }) => {
    const quarter = await restoreFrom(stored.quarter, kept);
    const whole = await restoreFrom(stored.whole, kept);
    await annotate(`get: ${quarter.peakMib} MiB for 256 MiB, ${whole.peakMib} MiB for 1 GiB`);
    expect(quarter.code, whole.stderr).toBe(0);
    expect(whole.code, whole.stderr).toBe(0);
    expect(await hashOf('out')).toBe(stored.whole.hash);
    expect(whole.peakMib).toBeLessThan(quarter.peakMib + SLACK_MIB);
  },
);

test('two folders are too few', async () => {
  const { code, records } = await restoreFrom(stored.whole, [0, 9]);
  expect(code).toBe(1);
  expect(records[0].error.code).toBe('UNRECOVERABLE');
});
