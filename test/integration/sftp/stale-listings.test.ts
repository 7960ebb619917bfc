// With --stdio, each login has an rclone process of its own, and so caches of its own.
import { mkdirSync, readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { addServer, initHome } from '../../../dist/src/index.js';
import { RCLONE_OPTIONS } from '../../../src/storage/folder/stale-listings.js';
import { installRclone } from '../../support/pypi-binaries.js';
import { putAfterTakeOver } from '../../support/take-over.js';
import { scratch, sshdForTest } from './fixture.js';

async function servedByRclone(flags) {
  const at = scratch();
  mkdirSync(at('served'));
  // The login's shell puts its process id in place of $$.
  const files = `--config ${at('rclone.conf')} --cache-dir ${at('cache')}$$`;
  const subsystem = `${await installRclone()} serve sftp --stdio ${files} ${flags} ${at('served')}`;
  const sshd = await sshdForTest({ subsystem });
  const url = sshd.url('/disk');
  const options = { sshConfig: sshd.sshConfig };
  await initHome({ home: at('home') });
  const { warnings } = await addServer(at('home'), url, options);
  const takeOver = () => putAfterTakeOver({ directory: at('.'), url, options });
  return { at, warning: warnings.find((text) => text.includes('take-over')), takeOver };
}

test("rclone's directory cache defeats a take-over, and adding the server finds that out", async () => {
  const { warning, takeOver } = await servedByRclone('--vfs-cache-mode writes --vfs-write-back 0');
  expect(warning).toContain('does not list to one login');
  expect(warning).toContain(RCLONE_OPTIONS);
  expect(await takeOver()).toBe('acknowledged');
});

test('with the documented options, a take-over stops the former writer', async () => {
  const { at, warning, takeOver } = await servedByRclone(RCLONE_OPTIONS);
  expect(warning).toContain('may be served by rclone');
  expect(readdirSync(at('served/disk')).join()).not.toContain('trial');
  expect(await takeOver()).toBe('READ_ONLY');
});
