import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { decide, defaultPolicy } from '../../src/placement/decide.js';
import {
  happiness,
  orderServers,
  planPlacement,
  tolerableLosses,
} from '../../src/placement/index.js';
import { diagnose } from '../../src/placement/remedy.js';
import { describeShortfall } from '../../src/placement/shortfall.js';

const LAYOUTS = JSON.parse(readFileSync('fixtures/layouts.json', 'utf8'));
const open = (id, more = {}) => ({ id, writable: true, shares: [], ...more });
const closed = (id, ...shares) => ({ id, writable: false, shares });
const some = (count, prefix, more) =>
  Array.from({ length: count }, (_, i) => open(prefix + i, more));
const hashed = (text) => createHash('sha256').update(text).digest().subarray(0, 16);

function countBy(uploads, keyOf = ({ server }) => server) {
  const counts = {};
  for (const upload of uploads) counts[keyOf(upload)] = (counts[keyOf(upload)] ?? 0) + 1;
  return counts;
}

test.each(LAYOUTS)('layout $name', ({ kind, total, servers: all, expected }) => {
  const servers = all.filter(({ mode }) => mode !== 'broken');
  expect(happiness(servers)).toBe(expected.existingHappiness);
  if (kind !== 'placement') return;
  const offered = servers.map((s) => ({ ...s, writable: s.mode === 'writable' }));
  const plan = planPlacement({ total, servers: offered });
  expect(plan.happiness).toBe(expected.maxHappiness);
  const counts = countBy(plan.uploads);
  for (const { id, shares } of expected.sharesPerServer ? servers : []) {
    expect(expected.sharesPerServer).toContain(shares.length + (counts[id] ?? 0));
  }
});

test('1,000 files at 2-of-3 leave each of four servers within 10% of 750 shares', () => {
  const grid = some(4, 's').map((server) => ({ ...server, permutationSeed: hashed(server.id) }));
  const uploads = Array.from({ length: 1000 }, (_, file) => {
    const servers = orderServers(hashed(`file ${file}`), grid);
    return planPlacement({ total: 3, needed: 2, servers }).uploads;
  });
  const counts = Object.values(countBy(uploads.flat()));
  expect(counts).toHaveLength(4);
  for (const count of counts) expect(Math.abs(count - 750)).toBeLessThanOrEqual(75);
});

test('the order is by SHA-1, behind the preferred, with zones taking turns', () => {
  const index = Buffer.alloc(16, 7);
  const seeded = (servers) => servers.map((s) => ({ ...s, permutationSeed: Buffer.from(s.id) }));
  const ids = (servers) => orderServers(index, seeded(servers)).map(({ id }) => id);
  const place = (id) => createHash('sha1').update(index).update(id).digest('hex');
  const plain = ids(some(8, 's'));
  expect(plain.map(place)).toEqual(plain.map(place).sort());
  expect(ids([...some(8, 's'), open('p', { preferred: true })])).toEqual(['p', ...plain]);
  const zoned = ids([...some(30, 'a', { zone: 'a' }), ...some(2, 'b', { zone: 'b' })]);
  expect(zoned.slice(0, 4).filter((id) => id[0] === 'b')).toHaveLength(2);
});

describe('a plan', () => {
  test('uses earlier servers first, and spreads leftovers evenly', () => {
    const counts = (total, servers) => countBy(planPlacement({ total, servers }).uploads);
    expect(counts(2, some(4, 's'))).toEqual({ s0: 1, s1: 1 });
    expect(counts(10, some(4, 's'))).toEqual({ s0: 3, s1: 3, s2: 2, s3: 2 });
    expect(counts(8, [open('a', { shares: [0, 1, 2] }), open('b')])).toEqual({ a: 1, b: 4 });
  });

  test('spreads shares evenly over zones, as far as happiness allows', () => {
    const byZone = (a, b, c) => {
      const servers = Object.entries({ a, b, c }).flatMap(([zone, n]) => some(n, zone, { zone }));
      return countBy(planPlacement({ total: 10, servers }).uploads, ({ server }) => server[0]);
    };
    expect(byZone(8, 8, 8)).toEqual({ a: 4, b: 3, c: 3 });
    expect(byZone(8, 2, 2)).toEqual({ a: 6, b: 2, c: 2 });
    expect(byZone(3, 1, 0)).toEqual({ a: 5, b: 5 });
  });

  test('keeps the furthest of two reservations, and moves the least advanced', () => {
    const reserved = (...bytes) => ({
      reserved: bytes.map((sentBytes, share) => ({ share, sentBytes })),
    });
    const rivals = [open('a', reserved(1)), open('b', reserved(9))];
    expect(planPlacement({ total: 1, servers: rivals }).uploads).toEqual([
      { server: 'b', share: 0 },
    ]);
    const { uploads } = planPlacement({
      total: 3,
      servers: [open('a', reserved(5, 1, 9)), open('b')],
    });
    expect(uploads.map(({ server }) => server)).toEqual(['a', 'b', 'a']);
  });

  test('gives up some happiness where a rule needs the room', () => {
    // Happiness 3 would have p take share 1, but then the preferred servers have no share 0.
    const servers = [
      open('p', { preferred: true }),
      { ...closed('q', 1, 2), preferred: true },
      closed('r', 0),
    ];
    const plan = (rules) => planPlacement({ total: 3, needed: 3, happy: 2, rules, servers });
    expect(plan({ maxSharesPerServer: 1 }).happiness).toBe(3);
    expect(plan({ maxSharesPerServer: 1, restoreFromPreferred: true })).toEqual({
      uploads: [{ server: 'p', share: 0 }],
      happiness: 2,
    });
  });

  test.each([
    [{ total: 0, servers: [] }, 'total must be'],
    [{ total: 2, servers: [open('a'), open('a')] }, '"a" is listed twice'],
    [{ total: 2, servers: [closed('a', 2)] }, 'outside 0 to 1'],
  ])('is refused for %j', (input, message) => expect(() => planPlacement(input)).toThrow(message));
});

test('a server listed twice counts once', () => {
  const twice = [closed('a', 0), closed('a', 1)];
  expect(happiness(twice)).toBe(1);
  expect(tolerableLosses(twice, 1)).toBe(0);
});

test('tolerable losses are exact for a wide file and for one stored three times', () => {
  const spread = (servers, total) => some(servers, 's').map((s, i) => closed(s.id, i % total));
  expect(tolerableLosses(spread(256, 256), 100)).toBe(156);
  expect(tolerableLosses(spread(30, 10), 3)).toBe(23);
});

describe("a caller's policy", () => {
  const servers = [open('a', { shares: [0] }), closed('b'), open('c', { draining: true })];
  const input = { total: 4, rules: { maxSharesPerServer: 3 }, servers };
  const run = (plan) => decide(input, { name: 'mine', version: '2', plan });
  const giving =
    (server, ...shares) =>
    () => ({ uploads: shares.map((share) => ({ server, share })) });

  test.each([
    [giving('z', 1), 'was not offered'],
    [giving('c', 1), 'is draining'],
    [giving('a', 4), 'the file lacks'],
    [giving('a', 0), 'share 0, which it has'],
    [giving('a', 1, 1), 'share 1, which it has'],
    [giving('a', 1, 2, 3), 'above maxSharesPerServer'],
    [giving('b', 1), 'which it refuses'],
    [async () => ({ uploads: [] }), 'at once'],
    [() => JSON.parse('{'), '"mine" 2 threw'],
  ])('is refused for a bad plan: %# %s', (plan, message) => {
    const refusal = { code: 'INVALID_PLAN', message: expect.stringContaining(message) };
    expect(() => run(plan)).toThrow(expect.objectContaining(refusal));
  });

  test('is judged by its uploads, and cannot change the record', () => {
    const boast = (given) => (given.servers.pop(), { ...giving('a', 1)(), happiness: 4 });
    expect(run(boast)).toMatchObject({ happiness: 1, homeless: [2, 3] });
    expect(input.servers).toHaveLength(3);
  });
});

describe('a shortfall', () => {
  const terms = { total: 10, needed: 3, happy: 4 };
  const crowded = [open('a'), closed('b', 0), closed('c', 0), closed('d', 0)];
  test.each([
    [{ servers: [] }, 'too-few-servers', 'No server holds', 'Add four more writable servers.'],
    [{ servers: some(3, 's') }, 'below-happy', 'Only 3 servers', 'Add one more writable server.'],
    [
      { servers: crowded },
      'not-spread',
      'b, c and d hold only share 0 and take no more',
      'two more',
    ],
    [
      { servers: some(5, 's', { zone: 'x' }), rules: { surviveZoneLoss: 1 } },
      'zone-loss',
      'Losing zone x',
      'Add one more writable server in a new zone.',
    ],
    [
      {
        servers: [open('p', { preferred: true }), ...some(4, 's')],
        rules: { restoreFromPreferred: true, maxSharesPerServer: 2 },
      },
      'preferred-short',
      'have 2 distinct',
      'one more preferred, writable server, or raise max',
    ],
  ])('has a reason, a cause and the smallest remedy: %#', (rest, reason, cause, remedy) => {
    const input = { ...terms, ...rest };
    expect(decide(input, defaultPolicy).shortfall).toBe(reason);
    expect(diagnose(input).cause).toContain(cause);
    expect(diagnose(input).remedy).toContain(remedy);
  });

  test('names the happiness, the homeless shares and a bounded search', () => {
    const rules = { maxSharesPerServer: 1, surviveZoneLoss: 2 };
    const input = { ...terms, rules, servers: some(4, 's') };
    const words = describeShortfall(input, decide(input, defaultPolicy));
    expect(words).toMatch(/loss of 2 zones.*is 4, and 4 is wanted.*shares 4-9.*bounded/);
  });

  test('is absent from a good plan', () => {
    expect(diagnose({ ...terms, servers: some(4, 's') })).toBeNull();
  });
});
