import { readFileSync, statSync } from 'node:fs';
import { expect, test } from 'vitest';
import { gridFixture } from './cli-fixture.js';

test.each([
  ['', true],
  ['x', false],
])('standard input of %j is warned of: %s', async (input, isWarnedOf) => {
  const fixture = await gridFixture();

  const { code, stdout, stderr } = await fixture.run(['put', '-'], { input });

  expect({ code, stdout }).toEqual({ code: 0, stdout: expect.stringMatching(/^URI:LIT:/) });
  expect(/^warning: Standard input was empty.*pipefail/m.test(stderr)).toBe(isWarnedOf);
});

// These need Linux's /proc. The first is stored as shares, and the second inside its cap.
test.each(['/proc/version', '/proc/sys/kernel/ostype'])(
  '%s reports a size of 0, and is stored with its content',
  async (path) => {
    const fixture = await gridFixture();
    expect(statSync(path).size).toBe(0);

    const { cap } = await fixture.put(path);

    expect((await fixture.run(['get', cap, '-'])).stdout).toBe(readFileSync(path, 'utf8'));
  },
);

test('a tree stores such files with their content too', async () => {
  const fixture = await gridFixture();
  const only = ['--exclude', '*', '--exclude', '!/ostype', '--exclude', '!/version'];

  const { cap } = await fixture.put('-r', '/proc/sys/kernel', ...only);

  expect((await fixture.run(['get', '-r', cap, fixture.path('out')])).code).toBe(0);
  for (const name of ['ostype', 'version']) {
    expect(readFileSync(fixture.path('out', name))).toEqual(
      readFileSync(`/proc/sys/kernel/${name}`),
    );
  }
});
