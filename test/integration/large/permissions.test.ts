import { spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { BIN } from '../../support/cli.js';

const cwd = mkdtempSync(join(tmpdir(), 'waybill-permissions-'));
/** Root reads any file unless it gives that power up. */
const HUMBLED =
  process.getuid() === 0 ? ['setpriv', '--bounding-set=-dac_override,-dac_read_search'] : [];

function waybill(...args) {
  const commandLine = [...HUMBLED, process.execPath, BIN, '--home', 'home', ...args];
  const [command, ...rest] = commandLine;
  return spawnSync(command, rest, { cwd, encoding: 'utf8' });
}

beforeAll(() => {
  waybill('init', '--needed', '1', '--happy', '2', '--total', '2', '--folder', 'a', 'b');
  mkdirSync(join(cwd, 'tree'));
  writeFileSync(join(cwd, 'tree/open'), 'o'.repeat(100));
  writeFileSync(join(cwd, 'tree/closed'), 'c'.repeat(100), { mode: 0 });
});

afterAll(() => {
  rmSync(cwd, { recursive: true });
});

test.each([
  [['put', 'tree/closed'], 1],
  [['put', 'tree/open', 'tree/closed'], 3],
  [['put', '-r', 'tree'], 3],
])('%j names the unreadable file, and exits %i', (args, code) => {
  const { status, stderr } = waybill(...args);
  expect(stderr).toMatch(/closed.*permission/is);
  expect(stderr).not.toMatch(/^\s+at /m);
  expect(status).toBe(code);
});

test('a folder that cannot be written is read-only, and still gives its shares', () => {
  const cap = waybill('put', 'tree/open').stdout.trim();
  spawnSync('chmod', ['-R', 'a-w', 'b'], { cwd });
  rmSync(join(cwd, 'a/shares'), { recursive: true });
  const restored = waybill('get', cap, '-');
  writeFileSync(join(cwd, 'new'), 'n'.repeat(100));
  const refused = waybill('put', 'new');
  spawnSync('chmod', ['-R', 'u+w', 'b'], { cwd });
  expect(restored.stdout).toBe('o'.repeat(100));
  expect(refused).toMatchObject({ status: 4, stderr: expect.stringMatching(/b .*read-only/) });
});
