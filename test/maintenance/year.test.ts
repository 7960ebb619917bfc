// A year of nightly backups, with rot, short outages and a disk that dies. `maintain` is the only upkeep.
import { buffer } from 'node:stream/consumers';
import Database from 'better-sqlite3';
import { expect, test } from 'vitest';
import { IS_SOAK } from '../support/soak.js';
import { seededRandom } from '../support/virtual-clock.js';
import { DAY, Home, HOUR } from './home.js';
import { YearOracle } from './year-oracle.js';

const SCRUB_DAYS = 30;
const GRIDS = [
  { servers: [...'abc'], terms: { happy: 2, total: 3 } },
  { servers: [...'abcde'], terms: { happy: 3, total: 4 } },
];
/** Even seeds have a grid without a spare. */
const SEEDS = Array(Number(process.env.YEAR_SEEDS ?? (IS_SOAK ? 20 : 1))).keys();

/** Which server is away in each night, and when the dead one is replaced. Outages last a night or two. */
function planYear(random, ids) {
  const pick = (items) => items[Math.floor(random() * items.length)];
  const death = { id: pick(ids), night: 100 + Math.floor(random() * 200) };
  const replacement = death.night + 4 + Math.floor(random() * 6);
  const away = new Map();
  for (let night = 0; night < 360; night++) {
    if (night >= death.night && night < replacement) away.set(night, death.id);
    else if (random() < 0.06 && (night < death.night - 3 || night > replacement)) {
      const id = pick(ids);
      away.set(night, id);
      if (random() < 0.5) away.set(++night, id);
      night++;
    }
  }
  return { pick, death, replacement, away };
}

test.each([...SEEDS])('seed %i loses nothing, and every verdict is honest', async (seed) => {
  const random = seededRandom(seed);
  const grid = GRIDS[seed % GRIDS.length];
  const best = grid.terms.total - 2;
  const home = await Home.create({ ...grid, seed });
  const oracle = new YearOracle(home);
  const { pick, death, replacement, away } = planYear(random, grid.servers);
  const start = home.clock.now();
  let files = [];
  const totals = { badShares: 0, freedBytes: 0, rotted: 0 };

  const expectHonest = ({ verdict, tolerableLosses }, when) => {
    const visible = oracle.visibleLosses(files);
    expect(tolerableLosses, when).toBeLessThanOrEqual(visible);
    if (visible < best) expect(verdict, when).not.toBe('safe');
  };

  for (let night = 0; night < 365; night++) {
    await home.clock.pass(start + night * DAY + random() * HOUR - home.clock.now());
    oracle.away = new Set(away.has(night) ? [away.get(night)] : []);
    if (night === replacement) {
      home.replaceDisk(death.id);
      oracle.forgetDisk(death.id);
      oracle.watch(death.id);
    }
    // Two losses of one file at once are more than 2-of-3 promises to survive.
    const isNearDeath = night > death.night - SCRUB_DAYS - 3 && night <= replacement;
    const victim = pick(files.filter((file) => file.isWhole && !oracle.hasRot(file)));
    if (victim && !isNearDeath && random() < 0.1) {
      oracle.rot(pick(home.holdersOf(victim)).id, victim, 40 + Math.floor(random() * 1000));
      totals.rotted++;
    }

    files.push({ ...(await home.store(`night-${night}`)), night });
    const expired = files.find((file) => file.night === night - 10 && file.night % 15 > 0);
    if (expired) await home.inVault((vault) => vault.delete(expired.name));
    files = files.filter((file) => file !== expired);
    expectHonest(await home.health(), `after the backup of night ${night}`);

    const settled = files.filter((file) => file.isWhole && !oracle.hasRot(file));
    oracle.sent.clear();
    const result = await home.maintain();
    expectHonest(result, `after the maintenance of night ${night}`);
    oracle.expectAllRead(files, SCRUB_DAYS);
    totals.badShares += result.badShares;
    totals.freedBytes += result.freedBytes;

    const isRebuilding =
      night >= death.night + (seed % 2 === 0 ? Infinity : 3) && night < replacement;
    if (night !== replacement && !isRebuilding) {
      const moved = settled.filter(({ storageIndex }) => oracle.sent.has(storageIndex));
      expect(
        moved.map(({ name }) => name),
        `moved in night ${night}`,
      ).toEqual([]);
    }
    if (oracle.away.size > 0) continue;
    expect(result, `night ${night}`).toMatchObject({ verdict: 'safe', problems: [] });
    for (const file of files) file.isWhole = true;
    const copies = files.map((file) => home.spread(file).reduce((sum, count) => sum + count));
    expect(new Set(copies), `copies in night ${night}`).toEqual(new Set([grid.terms.total]));
  }

  expect(totals.rotted).toBeGreaterThan(10);
  expect(totals.badShares).toBeGreaterThan(5);
  expect(totals.freedBytes).toBeGreaterThan(300 * 3000);
  await home.maintain({ scrubEveryMs: 0 });
  for (const lost of grid.servers) {
    oracle.away = new Set([lost]);
    const readAll = async (vault) => {
      for (const { name, bytes } of files) {
        expect(await buffer(vault.getStream(name))).toEqual(bytes);
      }
    };
    await home.inVault(readAll, { db: new Database(':memory:') }, { key: home.key });
  }
});
