import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { WaybillError } from '../errors.js';
import { toBase32 } from '../format/base32.js';
import { mergeNurls } from '../storage/tahoe/nurl.js';
import { readSecret } from './home-secrets.js';
import { parseEntry, type ParsedEntry } from './server-entry.js';
import { DEFAULT_SEGMENT_SIZE, DEFAULT_SHARES, type Shares } from './shares.js';
import { cfgValue, parseTahoeCfg, type TahoeCfg } from './tahoe-cfg.js';
import { readTextFile } from './text-file.js';
import { withLocation, invalidConfig, parseText, wholeNumberText } from './values.js';
import { YamlFile } from './yaml-file.js';

/** The upload settings and servers of a Tahoe-LAFS client node. */
export interface TahoeNode extends Shares {
  readonly segmentSize: number;
  readonly convergence: Uint8Array | undefined;
  readonly entries: readonly ParsedEntry[];
  readonly warnings: readonly string[];
}

type Mapping = Partial<Record<string, unknown>>;

/** Reads a node's directory, and changes nothing in it. */
export async function readTahoeNode(directory: string): Promise<TahoeNode> {
  const path = join(directory, 'tahoe.cfg');
  const file = await readTextFile(path);
  if (!file) {
    throw invalidConfig(`${directory} has no tahoe.cfg. Name a Tahoe-LAFS node, such as ~/.tahoe.`);
  }
  const cfg = parseTahoeCfg(file.text, path);
  const number = (key: string, otherwise: number): number => {
    const text = cfgValue(cfg, 'client', `shares.${key}`);
    return text === undefined
      ? otherwise
      : withLocation(`${path}, shares.${key}`, () => parseText(wholeNumberText(1), text));
  };
  const parameters = {
    needed: number('needed', DEFAULT_SHARES.needed),
    happy: number('happy', DEFAULT_SHARES.happy),
    total: number('total', DEFAULT_SHARES.total),
    segmentSize: number('_max_immutable_segment_size_for_testing', DEFAULT_SEGMENT_SIZE),
  };
  const { entries, warnings } = await readServers(directory, cfg);
  const convergence = await readSecret(directory, 'convergence');
  if (!convergence) {
    warnings.push(`${directory} has no convergence secret yet, so its caps will differ from ours.`);
  }
  if (cfg.get('grid_managers')?.size) {
    warnings.push(
      'The node uploads only to servers that its grid manager has certified. Waybill does not ' +
        'check certificates, so remove any server that should get no shares.',
    );
  }
  return { ...parameters, convergence, entries, warnings };
}

async function readServers(directory: string, cfg: TahoeCfg) {
  const announcements = await readAnnouncements(join(directory, 'private'), cfg);
  if (announcements.size === 0) {
    throw invalidConfig(
      `The node ${directory} knows no storage servers. Run it until it has heard from its ` +
        'introducer, or list them in its private/servers.yaml.',
    );
  }
  const preferred = cfgValue(cfg, 'client', 'peers.preferred')?.split(/\s*,\s*/) ?? [];
  const entries: ParsedEntry[] = [];
  const warnings: string[] = [];
  for (const [serverId, announcement] of announcements) {
    const name = nameOf(serverId, announcement);
    try {
      const entry = entryOf(serverId, announcement, preferred.includes(serverId));
      entries.push({ ...entry, suggestedId: name });
    } catch (error) {
      if (!(error instanceof WaybillError)) throw error;
      warnings.push(`The server ${name} was left out. ${error.message}`);
    }
  }
  if (entries.length === 0) {
    const message = `No server of ${directory} can be used. ${warnings.slice(0, 3).join(' ')}`;
    throw new WaybillError('UNSUPPORTED', message);
  }
  return { entries, warnings };
}

/**
 * Reads storage announcements, by server id, from the caches of the configured introducers. Entries
 * in servers.yaml override them.
 */
async function readAnnouncements(folder: string, cfg: TahoeCfg): Promise<Map<string, Mapping>> {
  const introducers = mapping(
    (await readYaml(join(folder, 'introducers.yaml'), mapping)).introducers,
  );
  const names = Object.keys(introducers);
  if (cfgValue(cfg, 'client', 'introducer.furl')) names.push('default');
  const announcements = new Map<string, Mapping>();
  for (const name of names) {
    for (const item of await readYaml(join(folder, `introducer_${name}_cache.yaml`), list)) {
      const { key_s: serverId, ann } = mapping(item);
      if (typeof serverId === 'string' && mapping(ann)['service-name'] === 'storage') {
        announcements.set(serverId, mapping(ann));
      }
    }
  }
  const { storage } = await readYaml(join(folder, 'servers.yaml'), mapping);
  for (const [serverId, server] of Object.entries(mapping(storage))) {
    announcements.set(serverId, mapping(mapping(server).ann));
  }
  return announcements;
}

/** Makes an entry with all of a server's usable addresses. Loopback addresses come last. */
function entryOf(serverId: string, announcement: Mapping, preferred: boolean) {
  const isLoopback = (url: string) => /@(tcp:)?(127\.|localhost:|\[::1\])/.test(url);
  const urls = list(announcement['anonymous-storage-NURLs'])
    .filter((url) => typeof url === 'string')
    .filter((url) => /^pb[+:]/.test(url))
    .sort((a, b) => Number(isLoopback(a)) - Number(isLoopback(b)));
  const permutationSeed = seedOf(serverId, announcement);
  let refusal: unknown = new WaybillError(
    'UNSUPPORTED',
    'It speaks only Foolscap, the old protocol, which is unsupported. Upgrade it to Tahoe-LAFS ' +
      '1.19 or later, with force_foolscap off.',
  );
  let entry: ParsedEntry | undefined;
  for (const given of urls) {
    try {
      const url = entry ? (mergeNurls(entry.address, given) ?? entry.address) : given;
      entry = parseEntry({ url, permutationSeed, ...(preferred && { preferred }) }, '.');
    } catch (error) {
      refusal = error;
    }
  }
  if (!entry) throw refusal;
  return entry;
}

/** The permutation seed: the announced one, else the server's public key, else a hash of its id. */
function seedOf(serverId: string, announcement: Mapping): string {
  const announced = announcement['permutation-seed-base32'];
  if (typeof announced === 'string') return announced;
  const key = /^v0-([a-z0-9]{52})$/i.exec(serverId)?.[1];
  return key ?? toBase32(createHash('sha256').update(serverId).digest());
}

/**
 * A name for a server. Its nickname is untrusted, so it is used only if it has no odd characters.
 */
function nameOf(serverId: string, { nickname }: Mapping): string {
  if (typeof nickname === 'string' && /^[\p{L}\p{N}][\p{L}\p{N} _.-]{0,31}$/u.test(nickname)) {
    return nickname;
  }
  return serverId
    .replace(/^v0-(\w{8}).*/s, '$1')
    .replace(/[^\w.-]+/g, '-')
    .slice(0, 32);
}

async function readYaml<T>(path: string, shape: (value: unknown) => T): Promise<T> {
  const file = await readTextFile(path);
  return shape(file && new YamlFile(path, file.text).toData());
}

function mapping(value: unknown): Mapping {
  return typeof value === 'object' && value !== null && !Array.isArray(value) ? { ...value } : {};
}

function list(value: unknown): unknown[] {
  return Array.isArray(value) ? value : [];
}
