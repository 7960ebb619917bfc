import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { expect, onTestFinished, test } from 'vitest';
import { runCli } from '../../support/cli.js';
import { HOST_ALIAS, SFTP_SERVER } from '../../support/sshd.js';
import { eventually, proxyTo, remoteFolder, scratch, sshdForTest, useSshd } from './fixture.js';

const sshd = useSshd();

/** Runs `server add`. If it fails, it must have made nothing, here or there. */
async function add(sshConfig, { server = sshd, env, urlOf = server.url } = {}) {
  const at = scratch();
  const args = ['server', 'add', urlOf(at('disk')), '--ssh-config', sshConfig];
  const { code, stderr } = await runCli(args, { home: at('home'), env });
  expect(existsSync(at('home'))).toEqual(code === 0);
  expect(existsSync(at('disk'))).toEqual(code === 0);
  return code === 0 ? 'added' : stderr.replace(/\s+/g, ' ');
}

function knownHosts(text) {
  const path = scratch()('known_hosts');
  writeFileSync(path, text);
  // Even a config that would accept any key must not get one past.
  return {
    path,
    config: sshd.configWith(`UserKnownHostsFile ${path}`, 'StrictHostKeyChecking no'),
  };
}

/** A copy of the user's key that has a passphrase, and a program that would tell it if asked. */
function lockedKey() {
  const at = scratch();
  copyFileSync(sshd.userKey, at('key'));
  execFileSync('ssh-keygen', [
    '-q',
    '-p',
    '-a',
    '1',
    '-P',
    '',
    '-N',
    'open sesame',
    '-f',
    at('key'),
  ]);
  writeFileSync(at('askpass'), '#!/bin/sh\necho open sesame\n', { mode: 0o700 });
  const env = { SSH_ASKPASS: at('askpass'), SSH_ASKPASS_REQUIRE: 'force' };
  return { at, env, line: `IdentityFile ${at('key')}` };
}

test('an unknown host key is refused, with a command that accepts it', async () => {
  const { path, config } = knownHosts('');
  const message = await add(config);
  expect(message).toMatch(/host key of test-host is unknown/);
  expect(readFileSync(path, 'utf8')).toBe('');
  const [, args] = /Run "sftp (.*?)" once/.exec(message);
  execFileSync('sftp', args.split(' '), { input: '', stdio: 'pipe' });
  expect(await add(config)).toBe('added');
});

test('a changed host key is refused, and stays as it was recorded', async () => {
  const line = `${HOST_ALIAS} ${readFileSync(`${sshd.newKey('former')}.pub`, 'utf8')}`;
  const { path, config } = knownHosts(line);
  expect(await add(config)).toMatch(/has changed, so nothing was sent.*ssh-keygen -R 'test-host'/);
  const { trial } = await remoteFolder(sshd, { sshConfig: config });
  await trial.assertFails(trial.list(), 'permanent');
  expect(readFileSync(path, 'utf8')).toBe(line);
});

test('a key with a passphrase is never prompted for, and works through an agent', async () => {
  const { at, env, line } = lockedKey();
  const config = sshd.configWith(line, 'IdentityAgent SSH_AUTH_SOCK');
  const withAgent = { ...env, SSH_AUTH_SOCK: at('agent') };
  const agent = spawn('ssh-agent', ['-D', '-a', at('agent')], { stdio: 'ignore' });
  onTestFinished(() => agent.kill() && once(agent, 'exit'));
  await eventually(() => existsSync(at('agent'))).toBe(true);
  expect(await add(config, { env: withAgent })).toMatch(/refused the login.*ssh-add/);
  execFileSync('ssh-add', ['-q', at('key')], { env: { ...process.env, ...withAgent } });
  expect(await add(config, { env: withAgent })).toBe('added');
});

test('an alias and a jump host work, and the jump host cannot prompt either', async () => {
  const place = ['HostName 127.0.0.1', `Port ${sshd.port}`, `User ${userInfo().username}`];
  const configWith = (...lines) =>
    sshd.configWith(
      'Host nas',
      'ProxyJump gate',
      `IdentityFile ${sshd.userKey}`,
      'Host gate',
      ...lines,
      'Host *',
      ...place,
    );
  const urlOf = (path) => `sftp://nas${path}`;
  expect(await add(configWith(`IdentityFile ${sshd.userKey}`), { urlOf })).toBe('added');
  const { env, line } = lockedKey();
  const locked = configWith(line, 'PasswordAuthentication no');
  expect(await add(locked, { urlOf, env })).toMatch(/refused the login/);
});

test('settings for interactive use do not get in the way', async () => {
  const config = sshd.configWith('RequestTTY force', 'RemoteCommand true', 'LogLevel QUIET');
  expect(await add(config)).toBe('added');
});

test('a refused login is not repeated for a minute', async () => {
  const proxy = await proxyTo(sshd);
  const sshConfig = sshd.configWith(`IdentityFile ${sshd.newKey('stranger')}`);
  const { trial, skip } = await remoteFolder(sshd, { port: proxy.port, sshConfig });
  for (let request = 0; request < 5; request++) await trial.assertFails(trial.list(), 'permanent');
  expect(proxy.connections).toBe(1);
  copyFileSync(sshd.sshConfig, sshConfig);
  skip(60_000);
  expect(await trial.list()).toEqual([]);
});

test.each([
  ['offers no SFTP', '', /does not offer SFTP/],
  ['greets with text', `/bin/echo Welcome; ${SFTP_SERVER}`, /start-up file/],
])('a server that %s is explained', async (_, subsystem, words) => {
  const server = await sshdForTest({ subsystem });
  expect(await add(server.sshConfig, { server })).toMatch(words);
});

test('a missing ssh, a missing config and a server that is down are explained', async () => {
  const at = scratch();
  expect(await add(sshd.sshConfig, { env: { PATH: at('.') } })).toMatch(/Install OpenSSH/);
  expect(await add(at('nothing'))).toMatch(/Can't open user config file/);
  const server = await sshdForTest();
  await server.stop();
  expect(await add(server.sshConfig, { server })).toMatch(/Connection refused/);
});
