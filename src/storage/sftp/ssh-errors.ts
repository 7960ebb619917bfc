/* `ssh` has one exit code for every failure, so its messages tell them apart. They are never translated. */
import { messageOf, resourceLimitError, systemCodeOf } from '../../errors.js';
import { quoteServerText } from '../http/server-text.js';
import { StorageError } from '../storage-error.js';
import type { SftpAddress } from './sftp-address.js';

interface Login {
  readonly address: SftpAddress;
  readonly sshConfig: string | undefined;
}

export function sshNotStarted(cause: unknown): StorageError {
  if (systemCodeOf(cause) === 'ENOENT') {
    const message = 'SFTP needs the "ssh" command, which is not on the PATH. Install OpenSSH.';
    return new StorageError('permanent', message);
  }
  const message = resourceLimitError(cause)?.message ?? `Cannot run ssh: ${messageOf(cause)}.`;
  return new StorageError('transient', message, { cause });
}

/** The error for an `ssh` that has exited, from what it wrote to standard error. */
export function sshEnded(login: Login, errorText: string): StorageError {
  const advice = adviceFor(login, errorText);
  if (advice !== undefined) return new StorageError('permanent', advice);
  const said = lastLines(errorText);
  const detail = said === '' ? 'was lost' : `failed (${said})`;
  return new StorageError('transient', `The connection to ${login.address.host} ${detail}.`);
}

export function notSftp({ host }: SftpAddress): StorageError {
  return new StorageError(
    'permanent',
    `${host} sent something other than SFTP version 3. If a start-up file of the account's ` +
      'shell prints text, silence it for sessions that have no terminal.',
  );
}

function adviceFor(login: Login, text: string): string | undefined {
  const { host } = login.address;
  const command = `"${sftpCommand(login)}"`;
  const named = /(?:Host key for|host key is known for) ([\w.:[\]-]{1,260}) /.exec(text)?.[1];
  if (/REVOKED HOST KEY/.test(text)) {
    return `The host key of ${host} is revoked, so nothing was sent. Ask its operator for a new one.`;
  }
  if (/IDENTIFICATION HAS CHANGED|Host key for \S+ has changed/.test(text)) {
    return (
      `The host key of ${named ?? host} has changed, so nothing was sent. Somebody may be posing ` +
      `as it. If its operator confirms the new key, run "ssh-keygen -R '${named ?? host}'", and ` +
      `then ${command} to accept it.`
    );
  }
  if (/Host key verification failed/.test(text)) {
    return (
      `The host key of ${named ?? host} is unknown, so nothing was sent. Run ${command} once, and ` +
      'accept the key if its fingerprint is the one that its operator gives.'
    );
  }
  if (/Permission denied \(|Too many authentication failures/.test(text)) {
    return (
      `${host} refused the login. Waybill asks for no password or passphrase: use a key that has ` +
      `none, or load it with ssh-add. ${command} must work without a prompt.`
    );
  }
  if (/subsystem request failed/.test(text)) {
    return `${host} does not offer SFTP. Switch it on there.`;
  }
  const isSetup =
    /Can't open user config|[Bb]ad configuration option|Bad owner or permissions|Unable to negotiate/;
  return isSetup.test(text) ? `ssh cannot connect to ${host}: ${lastLines(text)}` : undefined;
}

/** The command that makes the same connection by hand. */
function sftpCommand({ address: { user, host, port }, sshConfig }: Login): string {
  const config = sshConfig?.replace(
    /^.*[^\w./:\\-].*$/s,
    (path) => `'${path.replaceAll("'", "'\\''")}'`,
  );
  return [
    'sftp',
    ...(config === undefined ? [] : ['-F', config]),
    ...(port === undefined ? [] : ['-P', port]),
    `${user === undefined ? '' : `${user}@`}${host.includes(':') ? `[${host}]` : host}`,
  ].join(' ');
}

function lastLines(text: string): string {
  return quoteServerText(text.trim().split('\n').slice(-2).join(' '), []).replace(/\.$/, '');
}
