// rclone's SFTP server shares no code with OpenSSH's, and works on several requests at once.
import { mkdirSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { runCli } from '../../support/cli.js';
import { installRclone } from '../../support/pypi-binaries.js';
import { content } from '../../support/simulated-fixture.js';
import { MIB, scratch, sshdForTest, succeeded } from './fixture.js';

async function initOnRclone(cacheMode) {
  const at = scratch();
  mkdirSync(at('served'));
  const flags = `--config ${at('rclone.conf')} --cache-dir ${at('cache')} --vfs-cache-mode ${cacheMode}`;
  const subsystem = `${await installRclone()} serve sftp --stdio ${flags} ${at('served')}`;
  const sshd = await sshdForTest({ subsystem });
  const url = `${sshd.url('/disk')}?sshConfig=${sshd.sshConfig}`;
  const args = ['init', '--needed', '1', '--happy', '1', '--total', '1', '--folder', url];
  const { code, stderr } = await runCli(args, { home: at('home') });
  return { at, code, stderr };
}

test('rclone without its cache is refused, with the flag that it needs', async () => {
  const { code, stderr } = await initOnRclone('off');
  expect(code).toBe(2);
  expect(stderr).toEqual(expect.stringMatching(/cannot add bytes.*--vfs-cache-mode writes/s));
});

test('rclone with its cache stores a share of several writes, and is said not to sync', async () => {
  const { at, code, stderr } = await initOnRclone('writes');
  expect(code).toBe(0);
  expect(stderr).toEqual(expect.stringContaining('fsync@openssh.com'));
  writeFileSync(at('file'), content(5 * MIB));
  const [{ cap }] = await succeeded(at('home'), 'put', at('file'));
  expect((await runCli(['get', cap, '-'], { home: at('home') })).bytes).toEqual(content(5 * MIB));
});
