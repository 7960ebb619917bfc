import { expect, test } from 'vitest';
import { planTrim } from '../../src/placement/index.js';
import { seededRandom } from '../support/virtual-clock.js';
import { maskOf, meetsEveryDemand, scoreOf } from './oracle.js';

function randomInput(seed) {
  const random = seededRandom(seed);
  const pick = (items) => items[Math.floor(random() * items.length)];
  const total = pick([2, 3, 4, 5]);
  const servers = Array.from({ length: pick([2, 3, 4, 5, 6]) }, (_, index) => ({
    id: `s${index}`,
    writable: true,
    shares: [...Array(total).keys()].filter(() => random() < 0.55),
    removable: pick(['each', 'each', 'each', 'all', 'none']),
    zone: pick([undefined, 'a', 'b']),
    preferred: random() < 0.4,
    draining: random() < 0.15,
  }));
  const rules = pick([{}, {}, { surviveZoneLoss: 1 }, { restoreFromPreferred: true }]);
  return { total, needed: pick([1, 2]), happy: 2, rules, servers };
}

/** The oracle's happiness without some copies, or -1 if the file is then not healthy. */
function happinessWithout(input, removed) {
  const masks = input.servers.map(({ id, shares, draining }) => {
    const own = removed.filter(({ server }) => server === id).map(({ share }) => share);
    return draining ? 0 : maskOf(shares) & ~maskOf(own);
  });
  const { happiness, stored } = scoreOf(masks);
  return stored === input.total && meetsEveryDemand(input, masks) ? happiness : -1;
}

test('a trim keeps every share, the happiness and the rules, and leaves nothing more to trim', () => {
  let trimmed = 0;
  for (let seed = 0; seed < 3000; seed++) {
    const input = randomInput(seed);
    const surplus = planTrim(input);
    const before = happinessWithout(input, []);
    expect(happinessWithout(input, surplus), `seed ${seed}`).toBe(before);
    if (before < 0) {
      expect(surplus).toEqual([]);
      continue;
    }
    trimmed += surplus.length;
    for (const { id, shares, removable } of input.servers) {
      const left = shares
        .map((share) => ({ server: id, share }))
        .filter(({ share }) => !surplus.some((copy) => copy.server === id && copy.share === share));
      const mayBeLeft = { none: [shares.length], all: [0, shares.length], each: [left.length] };
      expect(mayBeLeft[removable]).toContain(left.length);
      const steps = { none: [], all: [left], each: left.map((copy) => [copy]) }[removable];
      for (const step of steps.filter(({ length }) => length > 0)) {
        expect(happinessWithout(input, [...surplus, ...step]), `seed ${seed}`).toBeLessThan(before);
      }
    }
  }
  expect(trimmed).toBeGreaterThan(1000);
});
