import { truncateSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { newCall } from '../../../src/testing/conformance/share-fixture.js';
import { intercept, newFolder } from './fixture.js';

const CONTAINER_HEADER_BYTES = 12;
const systemError = (code) => Object.assign(new Error(code), { code });

test('a listing gives the length of each share, however short it has been cut', async () => {
  const { server, trial, bucket } = await newFolder();
  for (const share of [0, 2, 7, 10]) await trial.store(share);
  truncateSync(join(bucket, '2'), 0);
  truncateSync(join(bucket, '7'), CONTAINER_HEADER_BYTES + 1000);

  const { shares, lengths } = await server.list(trial.storageIndex, newCall());

  expect(shares).toEqual([0, 2, 7, 10]);
  expect(lengths).toEqual([trial.shareBytes, 0, expect.any(Number), trial.shareBytes]);
  expect(lengths[2]).toBeLessThanOrEqual(1000);
  expect(await trial.read(7, 0, trial.shareBytes)).toHaveLength(lengths[2]);
});

test.each([
  ['cannot be read is listed, with no lengths', 'EIO', () => ({ shares: [0, 1] })],
  ['has just vanished is left out', 'ENOENT', (bytes) => ({ shares: [1], lengths: [bytes] })],
])('a share that %s', async (_, code, expected) => {
  const { server, trial, bucket } = await newFolder();
  for (const share of [0, 1]) await trial.store(share);
  intercept((name, [path], proceed) =>
    path === join(bucket, '0') ? Promise.reject(systemError(code)) : proceed(),
  );

  expect(await server.list(trial.storageIndex, newCall())).toEqual(expected(trial.shareBytes));
});

test('shares are found where entries have no types, and others vanish meanwhile', async () => {
  const { connect, trial } = await newFolder('large');
  await trial.store(0);
  await trial.allocate(1);
  await trial.append(1, 0);
  // On such a file system Node looks up each entry for its type, and fails if one has gone.
  let listings = 0;
  intercept((name, [, options], proceed) => {
    if (name !== 'readdir') return proceed();
    listings++;
    return options?.withFileTypes ? Promise.reject(systemError('ENOENT')) : proceed();
  });
  const later = trial.onConnection(connect());

  expect(await later.list()).toEqual([0]);
  expect(await later.probe(1)).toEqual({ found: 'ours', offset: trial.writes[0].length });
  expect(await later.abort(1)).toBe(true);
  expect(listings).toBeGreaterThanOrEqual(3);
});
