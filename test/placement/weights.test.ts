import { createHash } from 'node:crypto';
import { expect, test } from 'vitest';
import { orderServers, planPlacement } from '../../src/placement/index.js';

const digest = (algorithm, ...parts) =>
  parts.reduce((hash, part) => hash.update(part), createHash(algorithm)).digest();
const indexes = (count) =>
  Array.from({ length: count }, (_, file) => digest('sha256', `file ${file}`).subarray(0, 16));
const gridOf = (...weights) =>
  weights.map((weight, id) => ({
    id: `${id}`,
    weight,
    permutationSeed: digest('sha256', `${id}`),
  }));
const idsIn = (index, grid) => orderServers(index, grid).map(({ id }) => id);

function plan(index, grid, total) {
  const servers = orderServers(index, grid).map(({ id }) => ({ id, writable: true, shares: [] }));
  return planPlacement({ total, servers });
}

function sharesByServer(grid, total) {
  const counts = grid.map(() => 0);
  for (const index of indexes(10_000)) {
    for (const { server } of plan(index, grid, total).uploads) counts[server]++;
  }
  return counts;
}

test('with weights 1, 1, 1, 1 and 2 at 1-of-2, the large server takes 1.6 times the shares', () => {
  const counts = sharesByServer(gridOf(1, 1, 1, 1, 2), 2);
  const large = counts.pop();
  expect(large / Math.max(...counts)).toBeGreaterThanOrEqual(1.6);
  // It is first for 1/3 of the files, and second for 2/5 of the rest.
  expect(Math.abs(large - 6000)).toBeLessThan(150);
});

test('with one share, files are spread in proportion to the weights', () => {
  const counts = sharesByServer(gridOf(0.5, undefined, 3.5), 1);
  for (const [server, expected] of [1000, 2000, 7000].entries()) {
    expect(Math.abs(counts[server] - expected)).toBeLessThan(150);
  }
});

test.each([[undefined], [1], [7]])("with every weight %s, the order is Tahoe-LAFS's", (weight) => {
  const grid = gridOf(...Array(8).fill(weight));
  for (const index of indexes(200)) {
    const placeOf = ({ permutationSeed }) => digest('sha1', index, permutationSeed);
    const tahoe = grid.toSorted((a, b) => Buffer.compare(placeOf(a), placeOf(b)));
    expect(orderServers(index, grid)).toEqual(tahoe);
  }
});

test("raising one server's weight moves only that server, and only forward", () => {
  for (const index of indexes(200)) {
    const [before, after] = [gridOf(1, 1, 1, 1), gridOf(3, 1, 1, 1)].map((grid) =>
      idsIn(index, grid),
    );
    expect(after.indexOf('0')).toBeLessThanOrEqual(before.indexOf('0'));
    expect(after.filter((id) => id !== '0')).toEqual(before.filter((id) => id !== '0'));
  }
});

test('no weight costs happiness, or outranks a preferred server or the turns of zones', () => {
  const grid = gridOf(1e6, 1e6, 0.001, 0.001, 0.001);
  const roles = [{ zone: 'a' }, { zone: 'a' }, { zone: 'b' }, { zone: 'b' }, { preferred: true }];
  const withRoles = grid.map((server, at) => ({ ...server, ...roles[at] }));
  for (const index of indexes(100)) {
    expect([3, 5, 8].map((total) => plan(index, grid, total).happiness)).toEqual([3, 5, 5]);
    expect(
      orderServers(index, withRoles)
        .map(({ zone }) => zone ?? '-')
        .join(''),
    ).toBe('-abab');
  }
});

test.each([0, -1, NaN, Infinity, '2'])('a weight of %j is refused', (weight) => {
  expect(() => idsIn(indexes(1)[0], gridOf(1, weight))).toThrow(/weight must be a number above 0/);
});
