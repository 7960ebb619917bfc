/**
 * A real OpenSSH server on loopback, with keys, a config and known hosts of its own. It logs in the
 * current user, and needs Debian's openssh-server and openssh-client.
 *
 *     const sshd = await startSshd();
 *     await addServer(home, sshd.url('/tmp/disk'), { sshConfig: sshd.sshConfig });
 *
 * Options
 *   subsystem                the command that serves SFTP, by default `internal-sftp`
 *
 * sshd
 *   port, directory
 *   url(path, port?)         a folder's URL, perhaps through a proxy's port
 *   sshConfig                a client config that knows the host key and has a key that logs in
 *   configWith(...lines)     another client config, in which these lines come first
 *   userKey, newKey(name)    the path of the key that logs in, and of a new one that does not
 *   stop(), start()          stop() leaves sessions running, as a real restart does
 *   remove()
 */
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir, userInfo } from 'node:os';
import { join } from 'node:path';
import { freePort } from './free-port.js';

const SSHD = '/usr/sbin/sshd';
export const SFTP_SERVER = '/usr/lib/openssh/sftp-server';
export const HOST_ALIAS = 'test-host';
/** OpenSSH with these requests switched off announces no extension that Waybill uses. */
export const NO_EXTENSIONS = 'internal-sftp -P fsync,posix-rename,statvfs,fstatvfs,hardlink,limits';

export async function startSshd({ subsystem = 'internal-sftp' } = {}) {
  if (!existsSync(SSHD)) throw new Error(`There is no ${SSHD}. Install openssh-server.`);
  // Run by root, sshd demands this empty directory, which only its system service makes.
  if (process.getuid() === 0) mkdirSync('/run/sshd', { recursive: true });
  const directory = mkdtempSync(join(tmpdir(), 'waybill-sshd-'));
  const at = (name) => join(directory, name);
  const write = (name, lines) => (writeFileSync(at(name), `${lines.join('\n')}\n`), at(name));
  const newKey = (name) => {
    execFileSync('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-f', at(name)]);
    return at(name);
  };
  const port = await freePort();
  const hostKey = newKey('host');
  const userKey = newKey('user');
  write('known_hosts', [`${HOST_ALIAS} ${readFileSync(`${hostKey}.pub`, 'utf8')}`]);
  write('sshd_config', [
    `ListenAddress 127.0.0.1:${port}`,
    `HostKey ${hostKey}`,
    'PidFile none',
    `AuthorizedKeysFile ${userKey}.pub`,
    'StrictModes no',
    'UsePAM no',
    'PermitUserRC no',
    'PasswordAuthentication yes',
    'PermitOpen 127.0.0.1:*',
    'MaxStartups 100',
    ...(subsystem ? [`Subsystem sftp ${subsystem}`] : []),
  ]);
  let configs = 0;
  const configWith = (...lines) =>
    write(`config-${configs++}`, [
      ...lines,
      'Host *',
      `HostKeyAlias ${HOST_ALIAS}`,
      `UserKnownHostsFile ${at('known_hosts')}`,
      'GlobalKnownHostsFile /dev/null',
      'IdentityAgent none',
      'UpdateHostKeys no',
      ...(lines.some((line) => line.startsWith('IdentityFile')) ? [] : [`IdentityFile ${userKey}`]),
    ]);

  let child;
  const sshd = {
    port,
    directory,
    userKey,
    newKey,
    configWith,
    sshConfig: configWith(),
    url: (path, via = port) => `sftp://${userInfo().username}@127.0.0.1:${via}${path}`,
    start() {
      child = spawn(SSHD, ['-D', '-e', '-f', at('sshd_config')], {
        stdio: ['ignore', 'ignore', 'pipe'],
      });
      let log = '';
      return new Promise((resolve, reject) => {
        child.on('exit', () => reject(new Error(`sshd ended: ${log}`)));
        child.stderr.on('data', (chunk) => (log += chunk).includes('listening') && resolve());
      });
    },
    async stop() {
      if (child.kill()) await once(child, 'exit');
    },
    async remove() {
      await sshd.stop();
      child.stderr.destroy();
      rmSync(directory, { recursive: true });
    },
  };
  await sshd.start();
  return sshd;
}
