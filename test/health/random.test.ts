import { expect, test } from 'vitest';
import { content } from '../support/rig.js';
import { seededRandom } from '../support/virtual-clock.js';
import { upTo, Ward } from './ward.js';

const TOTAL = 5;
const OPTIONS = { bytes: content(900), terms: { needed: 2, happy: 3, total: TOTAL } };
const SEEDS = Number(process.env.WAYBILL_SEEDS ?? 16);

/** The largest matching, by trying them all. */
function matched([shares, ...rest], taken = []) {
  if (!shares) return 0;
  const free = shares.filter((share) => !taken.includes(share));
  return Math.max(matched(rest, taken), ...free.map((one) => 1 + matched(rest, [...taken, one])));
}

test.each(upTo(SEEDS))(
  'seed %i: a repair reaches the best layout in the fewest sends',
  async (seed) => {
    const random = seededRandom(seed);
    const servers = upTo(2 + Math.floor(random() * 5)).map(() => ({
      shares: upTo(TOTAL).filter(() => random() < 0.3),
      readOnly: random() < 0.3,
      discardRemoves: true,
    }));
    const ward = await Ward.arrange(servers, OPTIONS);
    for (const { memory } of ward.servers) {
      for (const name of memory.holdings()) if (random() < 0.2) memory.corrupt(name, 100);
    }
    const before = ward.intact;
    const distinct = new Set(before.flat()).size;
    const writable = servers.filter(({ readOnly }) => !readOnly).length;
    const best = Math.min(
      TOTAL,
      writable + matched(before.filter((_, at) => servers[at].readOnly)),
    );
    const fewest = writable === 0 ? 0 : Math.max(TOTAL - distinct, best - matched(before));

    const result = await ward.repair({ verify: true });
    expect(result).toMatchObject({
      recoverable: distinct >= 2,
      happiness: distinct >= 2 ? best : matched(before),
      bytesSent: distinct >= 2 ? fewest * ward.shareBytes : 0,
      healthy: new Set(ward.intact.flat()).size === TOTAL && matched(ward.intact) >= 3,
    });
    expect(matched(ward.intact)).toBe(result.happiness);
    expect(ward.reservations).toEqual([]);
  },
);

const FAULTS = [
  { type: 'fail', fault: 'transient' },
  { type: 'hang' },
  { type: 'lose-reply' },
  { type: 'delay', delayMs: 4000 },
  { type: 'twice' },
];

test.each(upTo(SEEDS / 2))('seed %i: faults and a kill cost no good share', async (seed) => {
  const random = seededRandom(seed);
  const fault = () => FAULTS[Math.floor(random() * FAULTS.length * 8)];
  const servers = upTo(6).map((index) => ({
    shares: index < 4 ? [index] : [],
    discardRemoves: random() < 0.5,
    fixedWriteBytes: 256,
    fault,
  }));
  const ward = await Ward.arrange(servers, OPTIONS);
  ward.spoil(Math.floor(random() * 4));
  const before = ward.intact;

  const doomed = ward.open();
  let answers = Math.floor(random() * 40);
  const killed = new Promise((resolve) => {
    doomed.on('response', () => answers-- === 0 && resolve(doomed.kill()));
  });
  await ward.run(
    Promise.race([killed, doomed.health.repair(ward.cap, { verify: seed % 2 === 0 })]),
  );
  doomed.kill();
  const { holdings } = await ward.repair({ verify: true });
  for (const { id, shares } of holdings) {
    expect(ward.intact[id.slice(1)]).toEqual(expect.arrayContaining(shares));
  }

  for (const server of ward.servers) server.fault = undefined;
  expect(await ward.repair({ verify: true })).toMatchObject({ healthy: true, happiness: TOTAL });
  expect(ward.intact).toEqual(before.map((shares) => expect.arrayContaining(shares)));
});
