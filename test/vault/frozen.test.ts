import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { emptyFixture } from '../cli/cli-fixture.js';

const FROZEN = join(import.meta.dirname, '../../fixtures/vault-1');

test('the frozen vault of format 1 lists, restores and takes changes', async () => {
  const { run, path } = emptyFixture();
  cpSync(FROZEN, path('v'), { recursive: true });
  await run([
    'init',
    '--needed',
    '1',
    '--happy',
    '2',
    '--total',
    '2',
    '--folder',
    path('v/a'),
    path('v/b'),
  ]);
  const input = readFileSync(path('v/key'));
  expect((await run(['vault', 'open', 'v', '--key', '-', '--take-over'], { input })).code).toBe(0);

  const names = (await run(['ls', '-r', '--json', 'v:'])).records.map(({ name }) => name);

  const numbered = Array.from({ length: 300 }, (_, number) => `numbers/${number}`);
  expect(names).toEqual(
    [...numbered.filter((name) => name !== 'numbers/7'), 'packed', 'tree'].sort(),
  );
  expect((await run(['get', 'v:numbers/299', '-'])).stdout).toBe('299');
  expect((await run(['get', 'v:packed', '-'])).stdout).toBe('packed '.repeat(20));
  expect((await run(['get', 'v:tree/sub/file', '-'])).stdout).toBe('file '.repeat(20));
  expect((await run(['gc', '--grace', '0s', '--json'])).records[0].freedBytes).toBeGreaterThan(0);
  expect((await run(['check', '--verify', 'v:'])).code).toBe(0);
});

test('the frozen vault of format 2 recovers, with its history, and takes changes', async () => {
  const { run, path } = emptyFixture();
  cpSync(join(FROZEN, '../vault-2'), path('v'), { recursive: true });
  const places = ['a', 'b', 'c'].map((disk) => path('v', disk));
  const input = readFileSync(path('v/key'));
  const recovered = await run(['vault', 'recover', 'v', ...places, '--key', '-', '--json'], {
    input,
  });
  expect(recovered.records[0].servers).toMatchObject(
    ['a', 'b', 'c'].map((id) => ({ id, needs: null })),
  );

  const { records: versions } = await run(['ls', '--versions', '--json', 'v:']);

  expect(versions).toHaveLength(304);
  expect(
    versions.filter(({ deleted, replaced, lost }) => deleted || replaced || lost),
  ).toMatchObject([
    { name: 'lost', lost: true },
    { name: 'numbers/7', deleted: true },
    { name: 'numbers/8', replaced: true },
  ]);
  expect(versions.at(-2)).toMatchObject({ name: 'packed', attributes: { type: 'text/plain' } });
  expect((await run(['get', 'v:numbers/8', '-'])).stdout).toBe('eight');
  expect((await run(['get', 'v:packed', '-'])).stdout).toBe('packed '.repeat(20));
  expect((await run(['get', 'v:tree/sub/file', '-'])).stdout).toBe('file '.repeat(20));
  expect((await run(['vault', 'open', 'v', '--take-over'])).code).toBe(0);
  expect((await run(['gc', '--grace', '0s', '--json'])).records[0].freedBytes).toBeGreaterThan(0);
  expect((await run(['check', '--verify', 'v:'])).code).toBe(0);
});
