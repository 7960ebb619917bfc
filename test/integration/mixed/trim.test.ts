import { renameSync } from 'node:fs';
import { expect, test } from 'vitest';
import { addServer } from '../../../dist/src/index.js';
import { runCli } from '../../support/cli.js';
import { content } from '../../support/simulated-fixture.js';
import { succeeded, useMixedGrid } from './fixture.js';

const mixedVault = useMixedGrid();

test('a trim empties a draining bucket, and releases a draining Tahoe-LAFS server', async () => {
  const { at, write, store, home } = await mixedVault();
  write('file', 300_000, 1);
  await succeeded(home, 'put', at('file'), '--as', 'v:a');
  const [{ holdings }] = await succeeded(home, 'check', 'v:');
  const servers = await succeeded(home, 'server', 'list');
  const [tahoe, bucket] = ['tahoe', 's3'].map(
    (kind) => servers.find((one) => one.kind === kind).id,
  );
  expect(holdings.map(({ id }) => id)).toEqual(expect.arrayContaining([tahoe, bucket]));
  for (const name of ['second', 'third']) await addServer(home, at(name));
  for (const id of [tahoe, bucket]) await runCli(['server', 'drain', id], { home });

  const [first] = await succeeded(home, 'repair', '--trim', 'v:');
  const outcomes = first.trimmed.map(({ server, outcome }) => [server, outcome]);
  expect(Object.fromEntries(outcomes)).toEqual({ [tahoe]: 'released', [bucket]: 'deleted' });
  expect(first.freedBytes > 150_000).toBe(true);
  expect(first.releasedBytes).toEqual(first.freedBytes);
  expect((await store.bucket.keys()).filter((key) => key.startsWith('shares/'))).toEqual([]);
  expect(await succeeded(home, 'repair', '--trim', 'v:')).toMatchObject([{ trimmed: [] }]);
  expect(await succeeded(home, 'renew', 'v:')).toMatchObject([{ renewed: true, renewedOn: [] }]);
  expect(await succeeded(home, 'replay', first.id)).toMatchObject([{ ok: true }]);

  for (const id of [tahoe, bucket]) await succeeded(home, 'server', 'remove', id);
  renameSync(at('second'), at('unplugged'));
  expect((await runCli(['get', 'v:a', '-'], { home })).bytes.equals(content(300_000, 1))).toBe(
    true,
  );
});

test('a trim locks a bucket whose copy it keeps, and leaves no lock', async () => {
  const { at, write, store, home } = await mixedVault();
  write('file', 300_000, 1);
  await succeeded(home, 'put', at('file'), '--as', 'v:a');
  await addServer(home, at('second'));
  await runCli(['server', 'drain', 'folder'], { home });
  await succeeded(home, 'repair', 'v:');
  const keys = await store.bucket.keys();
  store.operations();

  const [{ trimmed, healthy }] = await succeeded(home, 'repair', '--trim', 'v:');

  expect(trimmed).toMatchObject([{ server: 'folder', outcome: 'deleted' }]);
  expect(healthy).toBe(true);
  expect(store.operations()).toEqual(expect.arrayContaining(['Put', 'Delete']));
  expect(await store.bucket.keys()).toEqual(keys);
});
