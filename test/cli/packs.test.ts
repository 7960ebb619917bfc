import { readFileSync, rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import { contentOf, gridFixture, SERVERS } from './cli-fixture.js';

const NAMES = ['a', 'sub/b', 'sub/c'];

async function packedFixture() {
  const fixture = await gridFixture();
  for (const name of NAMES) fixture.file(`in/${name}`);
  const { cap } = await fixture.put('-r', '--pack', fixture.path('in'));
  return { ...fixture, cap };
}

test('a part of a tree is listed and restored by its path', async () => {
  const { run, cap, path } = await packedFixture();
  expect((await run(['ls', '--json', `${cap}/sub`])).records.map(({ name }) => name)).toEqual([
    'b',
    'c',
  ]);
  expect((await run(['get', `${cap}/sub/b`, '-'])).bytes).toEqual(contentOf('in/sub/b', 5000));
  expect((await run(['get', '-r', `${cap}/sub/`, path('out')])).code).toBe(0);
  expect(readFileSync(path('out/c'))).toEqual(contentOf('in/sub/c', 5000));
  expect(await run(['get', `${cap}/sub/x`, '-'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('no "sub/x"'),
  });
});

test.each(['check', 'repair', 'renew'])(
  '%s visits each pack once, and names what a lost one takes',
  async (command) => {
    const { run, cap, sharesOn } = await packedFixture();
    expect((await run([command, '-r', '--json', cap])).records).toMatchObject([
      { pack: true, path: '.', healthy: true },
      { pack: true, path: 'a', healthy: true },
    ]);
    const uploads = (await run(['status', '--json'])).records;
    const { storageIndex } = uploads.find(({ label }) => label?.includes('pack of files'));
    for (const share of SERVERS.flatMap((server) => sharesOn(server))) {
      if (share.includes(storageIndex)) rmSync(share);
    }

    const { code, records } = await run([command, '-r', '--json', cap]);

    expect(code).toBe(4);
    expect(records.length).toBe(2);
    expect(records[1].lostPaths).toEqual(NAMES);
    expect((await run([command, '-r', cap])).stdout).toContain('lost: sub/c');
  },
);

test('a plain put -r of many small files mentions --pack, once', async () => {
  const { run, file, path } = await gridFixture();
  for (let index = 0; index < 205; index++) file(`in/${index}`, 100);
  const put = (...flags) =>
    run(['put', '-r', path('in'), '--needed', '1', '--happy', '1', '--total', '1', ...flags]);
  expect((await put()).stderr.match(/--pack/g)).toHaveLength(1);
  expect((await put('--pack')).stderr).not.toContain('--pack');
});
