import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { checkOptions, type WaybillOptions } from '../api/options.js';
import type { Waybill } from '../api/waybill.js';
import { nameStep } from '../base/audience.js';
import { systemClock } from '../base/clock.js';
import { invalidArgument } from '../base/validate.js';
import { homePaths, resolveHome } from '../config/home-paths.js';
import { loadHome, type LoadedHome } from '../config/load-home.js';
import { openServers, type OpenedServers } from '../config/open-servers.js';
import { checkSegmentSize, type Settings } from '../config/parse-config.js';
import { checkShares, completeShares, DEFAULT_SEGMENT_SIZE } from '../config/shares.js';
import { WaybillError } from '../errors.js';
import { fromBase32 } from '../format/base32.js';
import { openJournal } from '../journal/open-journal.js';
import type { Terms } from '../machine/events.js';
import type { Services } from '../orchestrator/services.js';
import { describeGrid } from '../runtime/grid-description.js';
import type { GridServer } from '../storage/grid-server.js';
import { Spool } from '../transfer/spool.js';
import { WaybillImpl } from './waybill-impl.js';

const DEFAULTS = {
  timeoutMs: 15_000,
  patienceMs: 60_000,
  concurrency: 16,
  extraConcurrency: 48,
  maxQueued: 200_000,
};
const MIN_SECRET_BYTES = 16;
const NO_HOME: LoadedHome = { settings: {}, servers: [], entries: [], folders: [], warnings: [] };

/**
 * Opens a home, or a grid given in full. It starts nothing: call `resume` for that.
 *
 * @example
 * ```ts
 * const waybill = await openWaybill({ home });
 * const upload = await waybill.put({ path });
 * const { cap } = await upload.result;
 * await waybill.close();
 * ```
 */
export async function openWaybill(options: WaybillOptions = {}): Promise<Waybill> {
  checkOptions(options);
  const isHomeless = options.home === undefined && (options.journal ?? options.servers);
  const homePath = isHomeless ? undefined : resolveHome(options.home);
  const paths = homePath === undefined ? undefined : homePaths(homePath);
  const home = homePath === undefined ? NO_HOME : await loadHome(homePath);
  const terms = termsOf(options, home.settings);
  const termWarnings = checkShares(terms);
  const secrets = secretsOf(options, home);
  const opened = options.servers ? await openGiven(options.servers) : { ...home, own: [] };
  const journal = options.journal === undefined ? paths?.journal : resolve(options.journal);
  const spool = options.journal === undefined && paths ? paths.spool : `${journal}.spool`;
  const journalFiles = journal ? [journal, `${journal}-wal`, `${journal}-shm`, spool] : [];
  const { limitBytesPerSecond = null } = home.settings;
  const concurrency = options.concurrency ?? home.settings.concurrency;
  const servers = joinGrids(opened.servers, opened.own);
  // The share options of one run are for its own files, and are not the home's.
  const homeTerms = home.settings.shares ? termsOf({}, home.settings) : terms;
  const places = new Map(opened.entries.map((entry) => [entry.id, entry]));

  return new WaybillImpl({
    clock: systemClock,
    threads: true,
    servers,
    grid: describeGrid(servers, homeTerms, places),
    run: options.run,
    graceMs: home.settings.graceMs,
    maintenance: home.settings.maintenance,
    vaultKeysPath: options.journal === undefined ? paths?.vaultKeys : undefined,
    terms,
    secrets,
    policy: options.policy,
    concurrency: concurrency ?? DEFAULTS.concurrency,
    extraConcurrency: concurrency === undefined ? DEFAULTS.extraConcurrency : 0,
    maxQueued: options.maxQueued ?? DEFAULTS.maxQueued,
    limit: options.limit === undefined ? limitBytesPerSecond : options.limit,
    spool: new Spool(spool),
    ownPaths: [...(homePath ? [homePath] : []), ...journalFiles, ...opened.folders],
    sources: options.sources ?? {},
    warnings: [...new Set([...opened.warnings, ...termWarnings])],
    hasJournal: () => journal !== undefined && existsSync(journal),
    openJournal: async () => {
      if (journal === undefined) {
        throw invalidArgument('This needs the option "journal", or "home".');
      }
      return openJournal({ path: journal, clock: systemClock });
    },
    closeServers: async () => {
      const ours = new Set([...home.servers, ...opened.servers]);
      await Promise.allSettled([...ours].map(({ storage }) => storage.close()));
    },
  });
}

function termsOf(options: WaybillOptions, settings: Settings): Terms {
  const segmentSize = options.segmentSize ?? settings.segmentSize ?? DEFAULT_SEGMENT_SIZE;
  return {
    ...completeShares({ ...settings.shares, ...defined(options.shares) }),
    segmentSize: checkSegmentSize(segmentSize),
    rules: { ...settings.placement, ...defined(options.placement) },
    ...(options.policy && { policy: options.policy.name }),
    timeoutMs: options.timeoutMs ?? settings.timeoutMs ?? DEFAULTS.timeoutMs,
    patienceMs: options.patienceMs ?? settings.patienceMs ?? DEFAULTS.patienceMs,
    wave: options.wave ?? settings.wave ?? 'auto',
  };
}

function defined<Fields extends object>(fields: Fields | undefined): Partial<Fields> {
  const entries = Object.entries(fields ?? {}).filter(([, value]) => value !== undefined);
  return Object.fromEntries(entries) as Partial<Fields>;
}

function secretsOf({ secrets: given }: WaybillOptions, home: LoadedHome): Services['secrets'] {
  const convergence = bytesOf(given?.convergence, 0) ?? home.convergence;
  const secret = bytesOf(given?.secret, MIN_SECRET_BYTES) ?? home.secret;
  return () => {
    if (convergence && secret) return { convergence, secret };
    const problem = `Uploads need secrets. Run ${nameStep('init', 'initHome()')}, or pass the option "secrets".`;
    throw home.secretError ?? new WaybillError('INVALID_CONFIG', problem);
  };
}

function bytesOf(secret: Uint8Array | string | undefined, least: number): Uint8Array | undefined {
  if (secret === undefined) return undefined;
  const bytes = typeof secret === 'string' ? fromBase32(secret.trim().toLowerCase()) : secret;
  if (bytes && bytes.length >= least) return Uint8Array.from(bytes);
  throw invalidArgument(
    `A secret must be bytes or base32, and "secret" ${MIN_SECRET_BYTES} bytes or more.`,
  );
}

async function openGiven(
  given: NonNullable<WaybillOptions['servers']>,
): Promise<OpenedServers & { own: GridServer[] }> {
  const isOwn = (server: unknown): server is GridServer => 'storage' in Object(server);
  const entries = given.flatMap((server) => (isOwn(server) ? [] : [server]));
  return { ...(await openServers(entries)), own: given.filter(isOwn) };
}

/** One store counts once, under the first id that it has. */
function joinGrids(opened: readonly GridServer[], own: readonly GridServer[]): GridServer[] {
  const byIdentity = new Map<string, GridServer>();
  const ids = new Set<string>();
  for (const server of [...opened, ...own]) {
    const { identity } = server.storage.traits;
    if (byIdentity.has(identity)) continue;
    if (typeof server.id !== 'string' || ids.has(server.id)) {
      throw invalidArgument(
        `Each server needs an id of its own, unlike ${JSON.stringify(server.id)}.`,
      );
    }
    ids.add(server.id);
    byIdentity.set(identity, server);
  }
  return [...byIdentity.values()];
}
