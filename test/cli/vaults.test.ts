import { readFileSync, renameSync } from 'node:fs';
import { expect, test } from 'vitest';
import { contentOf, gridFixture, SERVERS } from './cli-fixture.js';

async function vaultFixture() {
  const fixture = await gridFixture();
  const [{ key }] = (await fixture.run(['vault', 'create', 'v', '--json'])).records;
  await fixture.put(fixture.file('one'), '--as', 'v:docs/one');
  fixture.file('in/sub/two');
  await fixture.put('-r', fixture.path('in'), '--as', 'v:docs/trees/in');
  const names = async (...args) =>
    (await fixture.run(['ls', '--json', ...args])).records.map(({ name }) => name);
  return { ...fixture, key, names };
}

test('objects are listed by prefix, and restored whole or in part', async () => {
  const { run, names, path } = await vaultFixture();
  expect(await names('v:')).toEqual(['docs/']);
  expect(await names('v:docs/')).toEqual(['docs/one', 'docs/trees/']);
  expect(await names('-r', 'v:docs/t')).toEqual(['docs/trees/in']);
  expect(await names('v:docs/trees/in/sub')).toEqual(['two']);
  expect((await run(['get', 'v:docs/trees/in/sub/two', '-'])).bytes).toEqual(
    contentOf('in/sub/two', 5000),
  );
  expect((await run(['get', '-r', 'v:docs/trees/in', path('out')])).code).toBe(0);
  expect(readFileSync(path('out/sub/two'))).toEqual(contentOf('in/sub/two', 5000));
  expect((await run(['get', 'v:docs/none', '-'])).code).toBe(1);
  expect((await run(['ls', 'typo:'])).code).toBe(2);
});

test('after rm and gc, the folders hold one record each', async () => {
  const fixture = await vaultFixture();
  const { run } = fixture;
  expect((await run(['rm', 'v:docs/one', 'v:docs/trees/in', 'v:docs/'])).code).toBe(3);
  expect((await run(['status'])).stdout).toMatch(
    /Vault v: 0 objects, 0 B; up to 9.8 KiB waiting for gc/,
  );
  expect((await run(['gc', '--json'])).records).toMatchObject([{ freedBytes: 0 }]);

  expect((await run(['gc', 'v:', '--grace', '0s', '--json'])).records).toMatchObject([
    { pendingBytes: 0, files: 3 },
  ]);

  for (const server of SERVERS) {
    expect(fixture.sharesOn(server)).toEqual([]);
    expect(fixture.partialsOn(server)).toEqual([expect.stringContaining('/records/')]);
  }
  expect((await run(['check', '--all'])).code).toBe(0);
});

test('a listing without a quorum warns a person, and fails a program that has not asked for it', async () => {
  const { run, path } = await vaultFixture();
  for (const server of ['a', 'b', 'c']) renameSync(path(server), path(`${server}.away`));
  const [text, json, allowed] = await Promise.all(
    [[], ['--json'], ['--json', '--allow-incomplete']].map((flags) => run(['ls', 'v:', ...flags])),
  );
  expect(text).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('may have newer changes'),
  });
  expect(json.code).toBe(1);
  expect(json.records[0].error.code).toBe('NO_QUORUM');
  expect(allowed.records).toMatchObject([{ name: 'docs/' }]);
});

test('a server is not called safe to remove while a quorum counts it', async () => {
  const { run, path, file, put } = await gridFixture();
  await run(['vault', 'create', 'v']);
  await run(['server', 'add', path('e')]);
  await run(['server', 'drain', 'a']);
  await put(file('outside'));
  expect((await run(['server', 'drain', 'a', '--json'])).records).toMatchObject([
    { safe: false, message: expect.stringContaining('quorum') },
  ]);
  await run(['repair', '--all']);
  expect((await run(['server', 'drain', 'a', '--json'])).records).toMatchObject([{ safe: true }]);
});
