import { expect, test } from 'vitest';
import { content } from '../support/simulated-fixture.js';
import { seededRandom } from '../support/virtual-clock.js';
import { upTo, HealthFixture } from './health-fixture.js';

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
    const fixture = await HealthFixture.arrange(servers, OPTIONS);
    for (const { memory } of fixture.servers) {
      for (const name of memory.holdings()) if (random() < 0.2) memory.corrupt(name, 100);
    }
    const before = fixture.intact;
    const distinct = new Set(before.flat()).size;
    const writable = servers.filter(({ readOnly }) => !readOnly).length;
    const best = Math.min(
      TOTAL,
      writable + matched(before.filter((_, at) => servers[at].readOnly)),
    );
    const fewest = writable === 0 ? 0 : Math.max(TOTAL - distinct, best - matched(before));

    const result = await fixture.repair({ verify: true });
    expect(result).toMatchObject({
      recoverable: distinct >= 2,
      happiness: distinct >= 2 ? best : matched(before),
      bytesSent: distinct >= 2 ? fewest * fixture.shareBytes : 0,
      healthy: new Set(fixture.intact.flat()).size === TOTAL && matched(fixture.intact) >= 3,
    });
    expect(matched(fixture.intact)).toBe(result.happiness);
    expect(fixture.reservations).toEqual([]);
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
  const fixture = await HealthFixture.arrange(servers, OPTIONS);
  fixture.spoil(Math.floor(random() * 4));
  const before = fixture.intact;

  const doomed = fixture.open();
  let answers = Math.floor(random() * 40);
  const killed = new Promise((resolve) => {
    doomed.on('response', () => answers-- === 0 && resolve(doomed.kill()));
  });
  await fixture.run(
    Promise.race([killed, doomed.health.repair(fixture.cap, { verify: seed % 2 === 0 })]),
  );
  doomed.kill();
  const { holdings } = await fixture.repair({ verify: true });
  for (const { id, shares } of holdings) {
    expect(fixture.intact[id.slice(1)]).toEqual(expect.arrayContaining(shares));
  }

  for (const server of fixture.servers) server.fault = undefined;
  expect(await fixture.repair({ verify: true })).toMatchObject({ healthy: true, happiness: TOTAL });
  expect(fixture.intact).toEqual(before.map((shares) => expect.arrayContaining(shares)));
});
