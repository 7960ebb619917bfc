import { isIPv6 } from 'node:net';
import { WaybillError } from '../../errors.js';

const SFTP_URL = /^sftp:\/\/(?:([^/]*)@)?(\[[^\]/]*\]|[^:/]*)(?::([^/]*))?(\/.*)?$/i;
/**
 * `ssh` would read a leading `-` as an option, and it passes both names to a shell if its config has
 * a ProxyCommand. So they may hold no character that means anything to a shell.
 */
const USER = /^[\p{L}\p{N}_][\p{L}\p{N}_.@+-]{0,127}$/u;
const HOST = /^\w[\w.-]{0,252}$/;

export const NO_PASSWORD =
  'A password does not belong in a URL or in the config. Log in with a key or an agent.';

/** A folder on an SSH server. Whatever is undefined is left to the config of `ssh`. */
export interface SftpAddress {
  readonly user: string | undefined;
  /** A name, an alias, or an address without brackets. */
  readonly host: string;
  readonly port: number | undefined;
  /** Absolute, or relative to the directory in which a session starts. */
  readonly path: string;
  /** The URL in its usual spelling. It holds no secret. */
  readonly url: string;
}

/** Reads `sftp://user@host:port/path`. A path that begins with `/~` is in the user's home. */
export function parseSftpAddress(url: string): SftpAddress {
  const match = SFTP_URL.exec(url);
  if (!match) throw malformed('it does not have all its parts');
  const [, userText, hostText = '', portText, pathText = ''] = match;
  if (userText?.includes(':')) throw new WaybillError('INVALID_CONFIG', NO_PASSWORD);
  const user = userText === undefined ? undefined : decode(userText);
  if (user !== undefined && !USER.test(user)) {
    throw malformed(
      'its user must begin with a letter or digit, and have only those and _ . @ + -',
    );
  }
  const isBracketed = hostText.startsWith('[');
  const host = isBracketed ? hostText.slice(1, -1) : hostText;
  if (!(isBracketed ? isIPv6(host) : HOST.test(host))) throw malformed('its host is not a name');
  const port = portText === undefined ? undefined : portOf(portText);
  const names = namesOf(pathText);
  const path = names[0] === '~' ? ['.', ...names.slice(1)].join('/') : `/${names.join('/')}`;
  const login = `${user === undefined ? '' : `${user}@`}${hostText}`;
  const escaped = names.join('/').replace(/[%?#]|\s$/g, encodeURIComponent);
  const origin = `sftp://${login}${port === undefined ? '' : `:${port}`}`;
  return { user, host, port, path, url: `${origin}/${escaped}` };
}

function portOf(text: string): number {
  const port = /^\d{1,5}$/.test(text) ? Number(text) : 0;
  if (port >= 1 && port <= 65_535) return port;
  throw malformed('what follows the colon is not a port');
}

function namesOf(text: string): string[] {
  if (text === '') throw malformed('it has no path');
  const path = decode(text);
  if (/\p{Cc}/u.test(path)) throw malformed('its path has a control character');
  return path.split('/').filter((name) => name !== '' && name !== '.');
}

function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw malformed('a percent sign in it must be written as %25');
  }
}

/** It does not quote the URL, in which a mistyped password may be anywhere. */
function malformed(flaw: string): WaybillError {
  return new WaybillError(
    'INVALID_CONFIG',
    `An SFTP URL is malformed: ${flaw}. Write sftp://user@host/full/path, or ` +
      "sftp://user@host:port/~/path for a path in the user's home.",
  );
}
