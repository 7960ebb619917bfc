import { BlockList, isIP } from 'node:net';
import { StorageError } from '../storage-error.js';

/** A forward proxy. */
export interface ProxyAddress {
  /** A name or an address, without brackets. */
  readonly host: string;
  readonly port: number;
  readonly secure: boolean;
  /** They hold its password, if it has one. */
  readonly headers: Readonly<Record<string, string>>;
}

type Environment = Readonly<Record<string, string | undefined>>;

/**
 * The proxy that the environment names for a URL: `HTTPS_PROXY` or `HTTP_PROXY` by its scheme,
 * unless `NO_PROXY` covers its host. As in curl, a variable in lower case comes first.
 */
export function proxyFor(target: URL, environment: Environment): ProxyAddress | undefined {
  const read = (name: string): string =>
    (environment[name.toLowerCase()] || environment[name] || '').trim();
  const variable = target.protocol === 'https:' ? 'HTTPS_PROXY' : 'HTTP_PROXY';
  const exceptions = read('NO_PROXY')
    .toLowerCase()
    .split(/[\s,]+/);
  if (read(variable) === '' || exceptions.some((entry) => covers(entry, target))) return undefined;
  try {
    return parseProxy(read(variable));
  } catch {
    // The value is not quoted, because it may hold a password.
    const advice = 'Write a URL such as http://proxy.example.com:3128.';
    throw new StorageError('permanent', `${variable} is not an HTTP proxy's URL. ${advice}`);
  }
}

/** The host and port to connect to. */
export function socketAddressOf(url: URL): { host: string; port: number; secure: boolean } {
  const secure = url.protocol === 'https:';
  const host = url.hostname.replace(/^\[|\]$/g, '');
  return { host, port: Number(url.port || (secure ? 443 : 80)), secure };
}

export function authorityOf(host: string, port: number): string {
  return `${isIP(host) === 6 ? `[${host}]` : host}:${port}`;
}

function parseProxy(text: string): ProxyAddress {
  const url = new URL(text.includes('://') ? text : `http://${text}`);
  if (!/^https?:$/.test(url.protocol)) throw new TypeError('Another scheme');
  const login = [url.username, url.password].map(decodeURIComponent).join(':');
  const authorization = `Basic ${Buffer.from(login).toString('base64')}`;
  return {
    ...socketAddressOf(url),
    headers: login === ':' ? {} : { 'proxy-authorization': authorization },
  };
}

/** An entry is `*`, a range of addresses, or a host with all below it and perhaps a port. */
function covers(entry: string, target: URL): boolean {
  const { host, port } = socketAddressOf(target);
  if (entry === '*' || entry === host) return true;
  const [, network, bits] = /^(.+)\/(\d{1,3})$/.exec(entry) ?? [];
  if (network !== undefined) return isInRange(host, network, Number(bits));
  const [, name, onlyPort] = /^\*?\.?(\[.+\]|[^:]+)(?::(\d+))?$/.exec(entry) ?? [];
  if (name === undefined || Number(onlyPort ?? port) !== port) return false;
  return name === target.hostname || (!isIP(host) && host.endsWith(`.${name}`));
}

function isInRange(host: string, network: string, bits: number): boolean {
  const version = isIP(host);
  if (version === 0 || isIP(network) !== version || bits > (version === 4 ? 32 : 128)) return false;
  const family = version === 4 ? 'ipv4' : 'ipv6';
  const range = new BlockList();
  range.addSubnet(network, bits, family);
  return range.check(host, family);
}
