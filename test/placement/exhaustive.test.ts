import { expect, test } from 'vitest';
import { decide, defaultPolicy } from '../../src/placement/decide.js';
import { happiness, planPlacement, tolerableLosses } from '../../src/placement/index.js';
import { afterUploads } from '../../src/placement/verdict.js';
import { seededRandom } from '../support/virtual-clock.js';
import * as oracle from './oracle.js';

const SCALE = Number(process.env.PLACEMENT_SCALE ?? 1);
const MAX_PLANS = 5_000;

/** Grids that are small enough to search, with what `extras` adds to each server and to the whole. */
function* grids(seed, count, { server = () => ({}), whole = () => ({}) } = {}) {
  const random = seededRandom(seed);
  const below = (limit) => Math.floor(random() * limit);
  const draw = { below, chance: (odds) => random() < odds };
  for (let made = 0; made < count * SCALE;) {
    const total = 1 + below(5);
    const density = [0, 0.15, 0.3, 0.6][below(4)];
    draw.shares = (odds) => [...Array(total).keys()].filter(() => draw.chance(odds));
    const servers = Array.from({ length: below(7) }, (_, index) => {
      const shares = draw.shares(density);
      return { id: `s${index}`, writable: draw.chance(0.65), shares, ...server(draw, shares) };
    });
    const input = { total, servers, ...whole(draw, total) };
    if (servers.reduce((n, s) => n * oracle.giftsFor(s, input).length, 1) > MAX_PLANS) continue;
    made++;
    yield input;
  }
}

/** What counts on each server after a plan, which must be one that the servers allow. */
function outcomeOf(input, { uploads }) {
  return input.servers.map((server) => {
    const shares = uploads.filter((upload) => upload.server === server.id).map((u) => u.share);
    const gift = oracle.maskOf(shares);
    if (oracle.bitsIn(gift) !== shares.length || !oracle.giftsFor(server, input).includes(gift)) {
      throw new Error(`${server.id} cannot take ${shares} in ${JSON.stringify(input)}`);
    }
    return server.draining ? 0 : oracle.maskOf(server.shares) | gift;
  });
}

const obstacles = (draw, shares) => ({
  draining: draw.chance(0.08),
  barred: draw.shares(0.1).filter((share) => !shares.includes(share)),
  reserved: draw
    .shares(0.12)
    .filter((share) => !shares.includes(share))
    .map((share) => ({ share, sentBytes: draw.below(3) })),
});
const roles = (draw) => ({
  zone: [undefined, 'x', 'y', 'z'][draw.below(4)],
  preferred: draw.chance(0.4),
});

test.each([
  ['with read-only servers and holdings', {}],
  [
    'with a limit for each server',
    { whole: (d) => ({ rules: { maxSharesPerServer: 1 + d.below(2) } }) },
  ],
  [
    'with zones, preferred and draining servers',
    { server: (d) => ({ ...roles(d), draining: d.chance(0.2) }) },
  ],
])('happiness, shares stored and uploads equal an exhaustive search %s', (_, extras) => {
  for (const input of grids(1, 400, extras)) {
    const plan = planPlacement(input);
    const score = { ...oracle.scoreOf(outcomeOf(input, plan)), uploads: plan.uploads.length };
    expect(score, JSON.stringify(input)).toEqual(oracle.bestScore(input));
    expect(plan.happiness).toBe(score.happiness);
  }
});

test('happiness is the highest possible with reservations and barred shares too', () => {
  for (const input of grids(2, 400, { server: obstacles })) {
    const { happiness, stored } = oracle.bestScore(input);
    const score = oracle.scoreOf(outcomeOf(input, planPlacement(input)));
    expect(score, JSON.stringify(input)).toEqual({ happiness, stored });
  }
});

const RULES = {
  zones: (draw) => ({ surviveZoneLoss: draw.chance(0.8) ? 1 : 2 }),
  preferred: () => ({ restoreFromPreferred: true }),
  limit: (draw) => ({ maxSharesPerServer: 1 + draw.below(2) }),
};
const COMBINATIONS = [1, 2, 3, 4, 5, 6, 7].map((bits) =>
  Object.keys(RULES).filter((_, index) => bits & (1 << index)),
);
const ruled = (names) => ({
  server: (draw, shares) => ({ ...roles(draw), ...obstacles(draw, shares) }),
  whole: (draw, total) => ({
    needed: 1 + draw.below(Math.min(total, 3)),
    happy: 1 + draw.below(total),
    rules: Object.assign({}, ...names.map((name) => RULES[name](draw))),
  }),
});

test.each(COMBINATIONS.map((names) => [names.join(' + '), names]))(
  '%s: refused only when no plan meets it',
  (_, names) => {
    const seen = new Set();
    for (const input of grids(3, 400, ruled(names))) {
      const decision = decide(input, defaultPolicy);
      const meets = ({ masks }) => oracle.meetsEveryDemand(input, masks);
      const accepted = decision.shortfall === null;
      expect(meets({ masks: outcomeOf(input, decision) }), JSON.stringify(input)).toBe(accepted);
      if (!accepted) {
        expect([...oracle.everyOutcome(input)].find(meets), JSON.stringify(input)).toBeUndefined();
      }
      seen.add(accepted);
    }
    expect(seen.size).toBe(2);
  },
);

test.each([[[]], [['zones', 'preferred']], [['zones', 'preferred', 'limit']]])(
  'a plan under way asks for nothing new, and one carried out for nothing more (%j)',
  (names) => {
    for (const input of grids(4, 1000, ruled(names))) {
      const first = decide(input, defaultPolicy);
      const servers = input.servers.map((server, index) => ({
        ...server,
        reserved: first.uploads
          .filter((upload) => upload.server === server.id)
          .map(({ share }) => ({ share, sentBytes: (share + index) % 3 })),
      }));
      const again = decide({ ...input, servers }, defaultPolicy);
      const done = decide(afterUploads({ ...input, servers }, first.uploads), defaultPolicy);
      if (first.shortfall === null) {
        expect(again.shortfall).toBe(null);
        expect(done.shortfall).toBe(null);
      }
      if (names.includes('limit')) continue;
      expect(first.uploads, JSON.stringify(input)).toEqual(expect.arrayContaining(again.uploads));
      expect(done.uploads, JSON.stringify(input)).toEqual([]);
    }
  },
);

test('happiness and tolerable losses equal their definitions', () => {
  const random = seededRandom(5);
  for (let round = 0; round < 500 * SCALE; round++) {
    const holders = Array.from({ length: round % 9 }, (_, index) => ({
      id: `s${index}`,
      shares: [0, 1, 2, 3, 4, 5].filter(() => random() < 0.3),
    }));
    const masks = holders.map(({ shares }) => oracle.maskOf(shares));
    const needed = 1 + (round % 4);
    expect(happiness(holders), JSON.stringify(holders)).toEqual(oracle.happinessOf(masks));
    expect(tolerableLosses(holders, needed), JSON.stringify(holders)).toEqual(
      oracle.lossesOf(masks, needed),
    );
  }
});
