import { existsSync } from 'node:fs';
import { forAudience, nameStep } from '../base/audience.js';
import { editConfig, readConfig } from './config-file.js';
import { sharedDeviceWarnings } from './folder-probes.js';
import { homePaths, resolveHome, resolvePath } from './home-paths.js';
import { COST_OF_LOSS, ensureSecret, readSecret, secretPath } from './home-secrets.js';
import { addPreparedServers, checkNewServers, prepareServers } from './new-servers.js';
import { checkSegmentSize, type Config } from './parse-config.js';
import { parseEntry } from './server-entry.js';
import { listingOf, type ServerListing } from './server-listing.js';
import { checkShares, completeShares, DEFAULT_SEGMENT_SIZE, type Shares } from './shares.js';
import { readTahoeNode, type TahoeNode } from './tahoe-node.js';
import { invalidConfig } from './values.js';

/** The options of `initHome`. They take precedence over the settings of a Tahoe-LAFS node. */
export interface InitOptions extends Partial<Shares> {
  /** By default `WAYBILL_HOME`, or the platform's directory for application data. */
  readonly home?: string;
  /** Paths or `sftp://` URLs of folders. They are created if need be, and their shares are kept. */
  readonly folders?: readonly string[];
  /**
   * The directory of a Tahoe-LAFS node. Its servers, parameters and convergence secret are
   * imported.
   */
  readonly tahoe?: string;
  /** The largest segment, in bytes. */
  readonly segmentSize?: number;
}

/** The state of a home after `initHome`. */
export interface InitResult {
  readonly home: string;
  /** False if the home already had a config. */
  readonly created: boolean;
  readonly shares: Shares;
  readonly segmentSize: number;
  readonly servers: readonly ServerListing[];
  readonly warnings: readonly string[];
}

type EncodingParameters = Shares & { readonly segmentSize: number };

const PARAMETERS = ['needed', 'happy', 'total', 'segmentSize'] as const;

/**
 * Creates a home. If the home exists, this adds missing servers and secrets, and refuses to change
 * an encoding parameter. All options are validated before anything is created.
 */
export async function initHome(options: InitOptions = {}): Promise<InitResult> {
  const home = resolveHome(options.home);
  const node =
    options.tahoe === undefined ? undefined : await readTahoeNode(resolvePath(options.tahoe));
  const entries = [
    ...(options.folders ?? []).map((folder) => parseEntry(folder, '.')),
    ...(node?.entries ?? []),
  ];
  const before = await readConfig(home);
  const wanted = wantedParameters(options, node);
  const { segmentSize, ...shares } = resolveParameters(home, wanted, before);
  await checkNewServers(entries, before?.entries ?? []);
  await Promise.all([readSecret(home, 'convergence'), readSecret(home, 'secret')]);

  const candidates = await prepareServers(entries, before?.entries ?? []);
  // The config is written last, so any home with a config has had its secrets written.
  const secretWarnings = await ensureSecrets(home, node, before !== undefined);
  const results = await editConfig(home, (editor, config) => {
    resolveParameters(home, wanted, config);
    if (isBlank(config) || mayReplaceShares(home, wanted, config)) {
      editor.set('shares', { needed: shares.needed, happy: shares.happy, total: shares.total });
    }
    if (isBlank(config)) editor.set('segmentSize', sizeText(segmentSize));
    return addPreparedServers(editor, config.entries, candidates);
  });

  const grid = (await readConfig(home))?.entries ?? [];
  const warnings = [
    ...checkShares(shares),
    ...(node?.warnings ?? []),
    ...secretWarnings,
    ...results.flatMap((result) => result.warnings),
    ...(await sharedDeviceWarnings(grid)),
    ...tooFewServersWarnings(home, grid.length, shares),
  ];
  return { home, created: !before, shares, segmentSize, servers: grid.map(listingOf), warnings };
}

function wantedParameters(
  options: InitOptions,
  node: TahoeNode | undefined,
): Partial<EncodingParameters> {
  const total = options.total ?? node?.total;
  // The node's `happy` applies only together with the node's `total`.
  const happy = options.happy ?? (total === node?.total ? node?.happy : undefined);
  const needed = options.needed ?? node?.needed;
  return { needed, happy, total, segmentSize: options.segmentSize ?? node?.segmentSize };
}

/**
 * The encoding parameters that the home will have. Caps depend on them, so those of a home that is
 * in use are never changed.
 */
export function resolveParameters(
  home: string,
  wanted: Partial<EncodingParameters>,
  config: Config | undefined,
): EncodingParameters {
  const given =
    config && !isBlank(config)
      ? {
          ...(mayReplaceShares(home, wanted, config) ? wanted : config.settings.shares),
          segmentSize: config.settings.segmentSize,
        }
      : wanted;
  const settled = {
    ...completeShares(given),
    segmentSize: given.segmentSize ?? DEFAULT_SEGMENT_SIZE,
  };
  checkShares(settled);
  checkSegmentSize(settled.segmentSize);
  const clash = PARAMETERS.find((name) => (wanted[name] ?? settled[name]) !== settled[name]);
  if (clash === undefined) return settled;
  throw invalidConfig(
    `${homePaths(home).config} exists already, and its "${clash}" is ${settled[clash]}, not ` +
      `${String(wanted[clash])}. Nothing was changed. Edit that file, or choose another home.`,
  );
}

/**
 * Whether `init` may replace the share counts: the grid is too small for them and has never stored
 * anything, and the new counts fit it.
 */
function mayReplaceShares(
  home: string,
  wanted: Partial<EncodingParameters>,
  { settings, entries }: Config,
): boolean {
  const { needed, happy, total } = wanted;
  const isTooSmall =
    entries.length > 0 && entries.length < completeShares(settings.shares ?? {}).happy;
  const fits = needed !== undefined && total !== undefined && (happy ?? Infinity) <= entries.length;
  return isTooSmall && fits && !existsSync(homePaths(home).journal);
}

function isBlank({ settings, entries }: Config): boolean {
  return entries.length === 0 && !settings.shares && settings.segmentSize === undefined;
}

async function ensureSecrets(home: string, node: TahoeNode | undefined, hadConfig: boolean) {
  const warnings: string[] = [];
  for (const name of ['convergence', 'secret'] as const) {
    const adopted = name === 'convergence' ? node?.convergence : undefined;
    const made = await ensureSecret(home, name, adopted);
    const path = secretPath(home, name);
    if (made && hadConfig && !adopted) {
      warnings.push(`${path} was missing, so it is new. If it was lost, ${COST_OF_LOSS[name]}.`);
    }
    const kept = adopted && (await readSecret(home, name));
    if (kept && Buffer.compare(kept, adopted) !== 0) {
      warnings.push(
        `${path} was kept, and is not the node's, so one file gets different caps from the two. ` +
          "To share caps, copy the node's private/convergence over it.",
      );
    }
  }
  return warnings;
}

function tooFewServersWarnings(home: string, servers: number, { happy }: Shares): string[] {
  if (servers === 0 || servers >= happy) return [];
  // Suggest one share per server, with about a third of them redundant.
  const needed = Math.max(1, servers - Math.ceil(servers / 3));
  const options = forAudience({
    command: `--needed ${needed} --happy ${servers} --total ${servers}`,
    program: `needed ${needed}, happy ${servers} and total ${servers}`,
  });
  return [
    `"happy" is ${happy}, and the grid has only ${servers} of the ${happy} servers that this ` +
      `needs, so uploads will fail. Add more with ${nameStep('server add', 'addServer()')}. ` +
      `These options fit the grid as it is: ${options}. Until the first upload, ` +
      `${nameStep('init', 'initHome()')} takes them. After it, set them as "shares" in ` +
      `${homePaths(home).config}.`,
  ];
}

function sizeText(bytes: number): string {
  if (bytes % 2 ** 20 === 0) return `${bytes / 2 ** 20}MiB`;
  return bytes % 1024 === 0 ? `${bytes / 1024}KiB` : String(bytes);
}
