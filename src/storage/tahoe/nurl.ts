import { isIPv6 } from 'node:net';
import { WaybillError } from '../../errors.js';

const MAX_NURL_LENGTH = 4096;
const MAX_LOCATIONS = 12;
const NURL = /^pb(?:\+([a-z0-9]{1,16}))?:\/\/([^@/]*)@([^@/]*)\/([^/?#]*)\/?(?:#(.*))?$/i;
const TCP_HINT = /^(?:tcp:)?(?:\[([\da-f:.]+)\]|([\w.-]{1,253})):(\d{1,5})$/i;
const HIDDEN_HINT = /^(tor|i2p):|\.(onion|i2p)(?::\d+)?$/i;

/** One place where a server listens. */
export interface Location {
  /** A name or an address, without brackets. */
  readonly host: string;
  readonly port: number;
}

/** The address of a Tahoe-LAFS storage server. */
export interface Nurl {
  /** The SHA-256 of its certificate's SubjectPublicKeyInfo. */
  readonly keyHash: Uint8Array;
  readonly locations: readonly [Location, ...Location[]];
  /** The secret that grants use of the server. */
  readonly swissnum: string;
}

/**
 * Reads `pb://HASH@host:port/SWISSNUM#v=1`. The host may be written as a location hint,
 * `tcp:host:port`, or as several with commas between them. Those that can be reached by TCP are
 * kept. No error quotes the address, since it holds a secret.
 */
export function parseNurl(url: string): Nurl {
  const match = url.length > MAX_NURL_LENGTH ? null : NURL.exec(url.trim());
  if (!match) throw malformed('it does not have all its parts');
  const [, network, hash = '', hints = '', swissnum = '', fragment = ''] = match;
  if (network !== undefined) throw unsupportedNetwork(network);
  if (/^[a-z2-7]{32}$/i.test(hash)) {
    throw new WaybillError(
      'UNSUPPORTED',
      "This is a Foolscap address (a FURL), and Foolscap, Tahoe-LAFS's old protocol, is " +
        "unsupported. Give the server's NURL, which ends in #v=1. Servers announce one from " +
        'Tahoe-LAFS 1.19 on, unless force_foolscap is set.',
    );
  }
  checkVersion(fragment);
  if (!/^[\w-]{43}=?$/.test(hash)) {
    throw malformed('its key hash is not 43 characters of base64url');
  }
  const keyHash = new Uint8Array(Buffer.from(hash, 'base64url'));
  return { keyHash, locations: locationsOf(hints), swissnum: swissnumOf(swissnum) };
}

export function locationText({ host, port }: Location): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}

/**
 * A NURL with the locations of another added, if the two have the same key and swissnum. It is
 * returned unchanged if nothing is added, and is undefined if they differ in more than location.
 */
export function mergeNurls(url: string, otherUrl: string): string | undefined {
  const own = parseNurl(url);
  const other = parseNurl(otherUrl);
  if (own.swissnum !== other.swissnum || Buffer.compare(own.keyHash, other.keyHash) !== 0) {
    return undefined;
  }
  const hints = [...new Set([...own.locations, ...other.locations].map(locationText))];
  if (hints.length === own.locations.length) return url;
  // The oldest make room, because a server that has moved is at the newest.
  return url.replace(/@[^@/]*\//, () => `@${hints.slice(-MAX_LOCATIONS).join(',')}/`);
}

function checkVersion(fragment: string): void {
  if (fragment === '' || fragment === 'v=1') return;
  if (!/^v=\d{1,3}$/.test(fragment)) throw malformed('it does not end in #v=1');
  throw new WaybillError(
    'UNSUPPORTED',
    `This Tahoe-LAFS address is for a protocol version (${fragment}) that is unsupported. Give ` +
      'one that ends in #v=1.',
  );
}

function locationsOf(text: string): Nurl['locations'] {
  const hints = text.split(',');
  const found = new Map<string, Location>();
  for (const hint of hints.filter((candidate) => !HIDDEN_HINT.test(candidate))) {
    const [, address, name, digits] = TCP_HINT.exec(hint) ?? [];
    const host = address !== undefined && isIPv6(address) ? address : name;
    const port = Number(digits);
    if (host !== undefined && port >= 1 && port <= 65_535) {
      found.set(locationText({ host, port }), { host, port });
    }
  }
  const [first, ...others] = [...found.values()].slice(0, MAX_LOCATIONS);
  if (first) return [first, ...others];
  const hidden = hints.map((hint) => HIDDEN_HINT.exec(hint)).find((found) => found !== null);
  if (hidden) throw unsupportedNetwork(hidden[1] ?? hidden[2] ?? '');
  throw malformed('it has no host and port');
}

function swissnumOf(segment: string): string {
  const swissnum = segment.replace(/%([\da-f]{2})/gi, (_, hex: string) =>
    String.fromCharCode(parseInt(hex, 16)),
  );
  if (/^[!-~]{1,256}$/.test(swissnum)) return swissnum;
  throw malformed('its swissnum is missing or has odd characters');
}

function unsupportedNetwork(network: string): WaybillError {
  const name = /^(tor|onion)$/i.test(network) ? 'Tor' : /^i2p$/i.test(network) ? 'I2P' : undefined;
  return new WaybillError(
    'UNSUPPORTED',
    `This Tahoe-LAFS server is reached through ${name ?? 'another network than TCP'}, which is ` +
      'unsupported. Give an address of it with a plain host and port.',
  );
}

function malformed(flaw: string): WaybillError {
  return new WaybillError(
    'INVALID_CONFIG',
    `A Tahoe-LAFS server's address is malformed: ${flaw}. Write pb://HASH@host:port/SWISSNUM#v=1, ` +
      'as in anonymous-storage-NURLs.',
  );
}
