import * as z from 'zod/mini';
import { nameStep } from '../base/audience.js';
import { TEXT, validate, wholeNumber } from '../base/validate.js';
import {
  adoptGrid,
  identifyPlace,
  matchServers,
  type RecordedServer,
  type RecordedSettings,
} from '../config/adopt-grid.js';
import { homePaths, resolveHome } from '../config/home-paths.js';
import { urlOf, type PreparedServer } from '../config/new-servers.js';
import { completeShares, DEFAULT_SEGMENT_SIZE } from '../config/shares.js';
import { parseCap, verifyCapOf } from '../format/cap.js';
import type { GridDescription } from '../runtime/grid-description.js';
import { capInEntry } from '../vault/catalogue/names.js';
import { hasHead, type Head } from '../vault/head/head.js';
import type { HeadReading } from '../vault/head/judge-round.js';
import { requireFreeName } from '../vault/keys/attachments.js';
import { readKeyFile } from '../vault/keys/key-file.js';
import { parseRecoveryKey, type VaultSecrets } from '../vault/keys/recovery-key.js';
import { checkVaultName } from '../vault/keys/vault-name.js';
import { openWaybill } from './open-waybill.js';

/** A stale place lists servers whose newer head may list others. */
const MAX_LOOKUPS = 4;

/** What it takes to recover a vault. */
export interface RecoverOptions {
  /** By default `WAYBILL_HOME`, or the platform's directory for application data. */
  readonly home?: string;
  /** What the new home is to call the vault. */
  readonly name: string;
  readonly key: string;
  /** The paths or URLs of one or more of its servers, wherever they are now. */
  readonly places: readonly string[];
  readonly timeoutMs?: number;
}

/** A server of a vault that has been recovered. */
export interface RecoveredServer {
  readonly id: string;
  readonly kind: string;
  readonly location: string | null;
  /** What it takes to reach it from here. Null if it has answered with the vault's head. */
  readonly needs: string | null;
}

/** The home that a recovery has made. The vault is read-only in it. */
export interface RecoverResult {
  readonly name: string;
  readonly home: string;
  readonly servers: readonly RecoveredServer[];
  readonly warnings: readonly string[];
}

const OPTIONS = z.strictObject({
  home: z.optional(TEXT),
  name: TEXT,
  key: TEXT,
  places: z.array(TEXT, 'a list of places').check(z.minLength(1, 'a list of one or more places')),
  timeoutMs: z.optional(wholeNumber(1)),
});

/**
 * Makes a home from a vault's recovery key and one of its servers. The vault's head gives the other
 * servers and the share settings. It writes to no server.
 *
 * @example
 * ```ts
 * const { home } = await recoverVault({ name: 'photos', key, places: ['/mnt/disk1'] });
 * const waybill = await openWaybill({ home });
 * ```
 */
export async function recoverVault(options: RecoverOptions): Promise<RecoverResult> {
  validate('the options of recoverVault', options, OPTIONS);
  const { name, timeoutMs } = options;
  checkVaultName(name);
  const secrets = parseRecoveryKey(options.key);
  const home = resolveHome(options.home);
  requireFreeName(await readKeyFile(homePaths(home).vaultKeys), name, secrets.key);
  const given = await Promise.all(options.places.map(identifyPlace));

  let servers = given;
  let found = await lookUp(servers, name, secrets, timeoutMs);
  for (let lookups = 1; lookups < MAX_LOOKUPS; lookups++) {
    const matched = matchServers(given, found.reading.head.grid?.servers ?? []);
    if (JSON.stringify(matched) === JSON.stringify(servers)) break;
    servers = matched;
    found = await lookUp(servers, name, secrets, timeoutMs);
  }
  const { head, doubt } = found.reading;
  const warnings = await adoptGrid(home, servers, head.grid ?? found.guessedSettings);
  const waybill = await openWaybill({ home, timeoutMs });
  try {
    // Every program loads this file, and few need the code of vaults.
    const { openVault } = await import('../vault/open-vault.js');
    await openVault(waybill, name, { key: secrets.key, onIncomplete: () => undefined });
  } finally {
    await waybill.close();
  }
  if (!head.grid) {
    warnings.push(
      'This vault is of format 1, which lists no servers. Give all of them to this command, and ' +
        `check "shares" in ${homePaths(home).config}.`,
    );
  }
  if (doubt) warnings.push(doubt.message);
  return { name, home, servers: describeServers(found, head.grid?.servers ?? []), warnings };
}

interface Lookup {
  readonly reading: HeadReading;
  readonly servers: GridDescription['servers'];
  /** For format 1, from the vault's own files. */
  readonly guessedSettings: RecordedSettings | undefined;
}

async function lookUp(
  servers: readonly PreparedServer[],
  name: string,
  secrets: VaultSecrets,
  timeoutMs: number | undefined,
): Promise<Lookup> {
  const entries = servers.map(({ entry }) => ({ ...entry.options, url: urlOf(entry) }));
  const waybill = await openWaybill({ servers: entries, timeoutMs });
  try {
    const { VaultContext } = await import('../vault/context.js');
    const context = await VaultContext.open(waybill, name, secrets);
    const reading = await context.reader.verify();
    const guessedSettings = reading.head.grid ? undefined : guessSettings(reading.head);
    return { reading, servers: context.runtime.grid.servers, guessedSettings };
  } finally {
    await waybill.close();
  }
}

/** Format 1 stored its catalogue, as it did its objects, with the home's share settings. */
function guessSettings({ segments, tail }: Head): RecordedSettings | undefined {
  const caps = [
    ...tail.flatMap((entry) => capInEntry(entry) ?? []),
    ...segments.map(({ cap }) => cap),
  ];
  const [file] = caps.flatMap((cap) => verifyCapOf(parseCap(cap)) ?? []);
  if (!file) return undefined;
  const shares = completeShares({ needed: file.needed, total: file.total });
  return { shares, segmentSize: DEFAULT_SEGMENT_SIZE, placement: {} };
}

function describeServers(
  { reading, servers }: Lookup,
  recorded: readonly RecordedServer[],
): RecoveredServer[] {
  const { replies, failures } = reading.round;
  const needsOf = (id: string): string | null => {
    const reply = replies.find(({ server }) => server.id === id);
    if (!reply) return failures.find(({ server }) => server === id)?.message ?? null;
    return [...reply.records.values()].some(hasHead)
      ? null
      : 'It has no head of this vault. A repair gives it one.';
  };
  const absent = recorded.filter(
    ({ identity }) => !servers.some((server) => server.identity === identity),
  );
  return [
    ...servers.map(({ id, kind, location }) => ({ id, kind, location, needs: needsOf(id) })),
    ...absent.map(({ id, kind, location }) => {
      const needs =
        kind === 'tahoe'
          ? `Its whole pb:// address, which is a secret. Give it to ${nameStep('server add', 'addServer()')}.`
          : 'The program that has its back end.';
      return { id, kind, location, needs };
    }),
  ];
}
