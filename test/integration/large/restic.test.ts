import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { hashSync } from 'bcryptjs';
import { expect, test } from 'vitest';
import { resticFixture } from '../../restic/server-fixture.js';
import { describeTree } from '../../support/describe-tree.js';
import { installCurrentRestic, restic } from '../../support/restic.js';

test('restic backs up over TLS with a password, and cannot forget when append-only', async () => {
  const { serve, path, file } = await resticFixture();
  const subject = ['-subj', '/CN=test', '-addext', 'subjectAltName=IP:127.0.0.1'];
  const files = ['-keyout', path('key'), '-out', path('cert')];
  execFileSync('openssl', ['req', '-x509', '-newkey', 'rsa:2048', '-nodes', ...subject, ...files], {
    stdio: 'ignore',
  });
  writeFileSync(path('users'), `ann:${hashSync('secret', 4)}\n`);
  const { url } = await serve(
    '--tls',
    '--tls-cert',
    path('cert'),
    '--tls-key',
    path('key'),
    '--htpasswd-file',
    path('users'),
    '--private-repos',
    '--append-only',
  );
  const repository = `rest:${url.replace('https://', 'https://ann:secret@')}ann/`;
  const options = { cwd: path(), program: await installCurrentRestic() };
  const run = (...args) => restic(['-r', repository, '--cacert', 'cert', ...args], options);
  file('in/file', 300_000);

  await run('init');
  await run('backup', 'in');
  await run('forget', 'latest').catch(() => undefined);

  await run('restore', 'latest', '--target', 'out');
  expect(describeTree(path('out/in'))).toEqual(describeTree(path('in')));
});

test('a Unix socket serves restic, also after its server was killed', async () => {
  const { serve, start, path, file } = await resticFixture();
  const listen = ['--no-auth', '--listen', `unix:${path('socket')}`];
  const first = await serve(...listen);
  const options = { cwd: path(), program: await installCurrentRestic() };
  const run = (...args) => restic(['-r', `rest:${first.url}`, ...args], options);
  file('in/file', 300_000);
  await run('init');
  await run('backup', 'in');
  const [refusal] = await once(start(['serve', 'restic', 'v', ...listen]).child.stderr, 'data');
  expect(String(refusal)).toMatch(/EADDRINUSE/);

  first.child.kill('SIGKILL');
  await first.done;
  await serve(...listen);

  await run('restore', 'latest', '--target', 'out');
  expect(describeTree(path('out/in'))).toEqual(describeTree(path('in')));
});
