import { basename } from 'node:path';
import { fileURLToPath } from 'node:url';
import { plainKey, unknownKey } from '../base/spelling.js';
import { WaybillError } from '../errors.js';
import { NO_PASSWORD, parseSftpAddress } from '../storage/sftp/sftp-address.js';
import { locationText, parseNurl } from '../storage/tahoe/nurl.js';
import { resolvePath } from './home-paths.js';
import {
  CREDENTIAL_KEY,
  KINDS_OF_OPTION,
  NO_CREDENTIALS,
  OPTION_SCHEMAS,
  type ServerKind,
  type ServerOptions,
} from './server-options.js';
import { invalidConfig, isKeyOf, parseText, withLocation, type WritablePartial } from './values.js';
import { checkWeight } from './weights.js';

const MAX_URL_LENGTH = 4096;
const MAX_DEFAULT_ID_LENGTH = 24;

/** A server as a user gives it. */
export interface ServerEntry extends ServerOptions {
  /** A folder's path, `sftp://…`, `pb://…` or `s3://bucket/prefix`. Its query can carry options. */
  readonly url: string;
}

/** A validated server entry, whose URL query has been converted to options. */
export interface ParsedEntry {
  readonly kind: ServerKind;
  /** A folder's absolute path, or the URL without its query. It may hold a secret. */
  readonly address: string;
  /** Where the server is, with no secret. */
  readonly location: string;
  readonly options: ServerOptions;
  /** The text to derive a default id from, in place of the location. */
  readonly suggestedId?: string;
}

export interface NamedEntry extends ParsedEntry {
  readonly id: string;
}

/**
 * Validates an entry. Its options override those in its URL's query. `base` resolves relative
 * paths.
 */
export function parseEntry(entry: string | ServerEntry, base: string): ParsedEntry {
  const { url, ...given } = typeof entry === 'string' ? { url: entry } : entry;
  if (url.length > MAX_URL_LENGTH) throw invalidConfig("A server's URL is too long to be one.");
  const { bare, query } = splitQuery(url.trim().replace(/^(["'])(.*)\1$/, '$2'));
  const place = parseAddress(bare, base);
  const options: WritablePartial<ServerOptions> = {};
  for (const [key, value] of [...query, ...Object.entries<unknown>(given)]) {
    if (value !== undefined) setOption(options, optionNamed(key, place.kind), value);
  }
  checkCredentials(options);
  checkWeight(options, place.kind === 'folder' || place.kind === 'sftp');
  if (options.sshConfig !== undefined) options.sshConfig = resolvePath(options.sshConfig, base);
  return { ...place, options };
}

/** Gives a short, unique id to each entry that has none. */
export function nameEntries(entries: readonly ParsedEntry[]): NamedEntry[] {
  const taken = new Set(entries.map((entry) => entry.options.id));
  return entries.map((entry) => {
    const named = nameEntry(entry, taken);
    taken.add(named.id);
    return named;
  });
}

export function nameEntry(entry: ParsedEntry, taken: ReadonlySet<string | undefined>): NamedEntry {
  if (entry.options.id !== undefined) return { ...entry, id: entry.options.id };
  const stem = defaultIdOf(entry);
  let id = stem;
  for (let count = 2; taken.has(id); count++) id = `${stem}-${count}`;
  return { ...entry, id };
}

/** Throws if two different servers have the same id. An exact repeat of an entry is allowed. */
export function checkIds(entries: readonly NamedEntry[]): void {
  const byId = new Map<string, NamedEntry>();
  for (const entry of entries) {
    const other = byId.get(entry.id) ?? entry;
    if (other.address !== entry.address || other.options.endpoint !== entry.options.endpoint) {
      throw invalidConfig(
        `The id "${entry.id}" is given to both ${other.location} and ${entry.location}. ` +
          'Give one of them another.',
      );
    }
    byId.set(entry.id, entry);
  }
}

/** Splits the query from a URL. In a pb:// URL it may come before or after `#v=1`. */
function splitQuery(url: string): { bare: string; query: [string, string][] } {
  const isUrl = url.includes('://');
  // In a path, a question mark is part of the name unless an option follows it.
  const match = (
    isUrl ? /\?([^#]*)/ : /\?([a-z][\w-]*=[^?]*|(?:preferred|draining)(?:&.*)?)$/i
  ).exec(url);
  if (!match) return { bare: url, query: [] };
  const query = [...new URLSearchParams(match[1])];
  return {
    bare: url.slice(0, match.index) + url.slice(match.index + match[0].length),
    query: query.map(([key, value]) => [key, value === '' && isFlag(key) ? 'true' : value]),
  };
}

function isFlag(key: string): boolean {
  return ['preferred', 'draining', 'pathstyle', 'proxy'].includes(plainKey(key));
}

function parseAddress(url: string, base: string): Omit<ParsedEntry, 'options'> {
  if (url === '' || /\p{Cc}/u.test(url)) {
    throw invalidConfig("A server's URL is empty, or has a line break or control character in it.");
  }
  const scheme = /^([a-z][a-z0-9+.-]{1,15}):\/\//i.exec(url)?.[1]?.toLowerCase();
  if (scheme === 's3') return parseBucketAddress(url.slice('s3://'.length));
  if (scheme === 'sftp') {
    const { host, url: address } = parseSftpAddress(url);
    return { kind: 'sftp', address, location: address, suggestedId: host };
  }
  if (scheme === 'pb' || scheme?.startsWith('pb+')) {
    const location = `pb://${locationText(parseNurl(url).locations[0])}`;
    return { kind: 'tahoe', address: url, location };
  }
  if (scheme !== undefined && scheme !== 'file') {
    throw new WaybillError(
      'UNSUPPORTED',
      `A ${scheme}:// URL is not a kind of server. Give a folder's path, sftp://user@host/path, ` +
        'a pb:// address, or s3://bucket/prefix?endpoint=URL.',
    );
  }
  // If a mistyped URL were accepted as a path, its secret would appear in messages.
  if (scheme === undefined && /:\/\/|^(pb|s3|sftp)(:|\/\/)|#v=1$/i.test(url)) {
    throw invalidConfig(
      "A server's URL is malformed. It must start with sftp://, pb:// or s3://, or be a path.",
    );
  }
  const path = resolvePath(scheme === 'file' ? pathOf(url) : url, base);
  return { kind: 'folder', address: path, location: path };
}

function pathOf(fileUrl: string): string {
  try {
    return fileURLToPath(fileUrl);
  } catch {
    throw invalidConfig('A file:// URL is malformed. Write file:///full/path, or just the path.');
  }
}

function parseBucketAddress(rest: string): Omit<ParsedEntry, 'options'> {
  const [bucket = '', ...folders] = rest.split('/');
  if (/[@:]/.test(bucket) && !/^[\w.-]+:\d{1,5}$/.test(bucket)) throw invalidConfig(NO_CREDENTIALS);
  if (!/^[\w.-]{1,255}$/.test(bucket)) {
    throw invalidConfig('An S3 URL is s3://bucket/prefix. A host goes in its endpoint option.');
  }
  const address = ['s3:/', bucket, ...folders.filter((folder) => folder !== '')].join('/');
  return { kind: 's3', address, location: address };
}

function optionNamed(key: string, kind: ServerKind): keyof ServerOptions {
  const names = Object.keys(OPTION_SCHEMAS);
  const name = names.find((known) => plainKey(known) === plainKey(key)) ?? key;
  const fits = (option: string) => KINDS_OF_OPTION[option]?.includes(kind) ?? true;
  if (CREDENTIAL_KEY.test(plainKey(key))) {
    throw invalidConfig(kind === 'sftp' ? NO_PASSWORD : NO_CREDENTIALS);
  }
  if (!isKeyOf(OPTION_SCHEMAS, name)) throw invalidConfig(unknownKey(key, names.filter(fits)));
  if (!fits(name)) throw invalidConfig(`"${name}" is not an option of ${kind} servers. Remove it.`);
  return name;
}

function setOption<Name extends keyof ServerOptions>(
  options: WritablePartial<Pick<ServerOptions, Name>>,
  name: Name,
  value: unknown,
): void {
  options[name] = withLocation(name, () => parseText(OPTION_SCHEMAS[name], String(value).trim()));
}

function checkCredentials(options: ServerOptions): void {
  const { profile, accessKeyEnv, secretKeyEnv, sessionTokenEnv } = options;
  if ((accessKeyEnv ?? secretKeyEnv ?? sessionTokenEnv) === undefined) return;
  if (profile !== undefined) {
    throw invalidConfig('Give either profile or accessKeyEnv, and not both.');
  }
  if (accessKeyEnv === undefined || secretKeyEnv === undefined) {
    throw invalidConfig('Give both accessKeyEnv and secretKeyEnv.');
  }
}

function defaultIdOf({ kind, location, suggestedId }: ParsedEntry): string {
  const name =
    suggestedId ?? (kind === 'folder' ? folderName(location) : (location.split('/')[2] ?? ''));
  const stem = name
    .normalize()
    .replace(/[^\p{L}\p{N}_.]+/gu, '-')
    .replace(/^[.-]+/, '');
  return Array.from(stem).slice(0, MAX_DEFAULT_ID_LENGTH).join('').replace(/-$/, '') || kind;
}

/** Drops a generic last component, so that /mnt/disk1/waybill is named "disk1". */
function folderName(path: string): string {
  return basename(path.replace(/[/\\]\.?(waybill|storage)$/i, ''));
}
