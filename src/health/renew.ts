import { toBase32 } from '../format/base32.js';
import type { VerifyCap } from '../format/cap.js';
import type { Journal } from '../journal/journal.js';
import { TrimRecords } from '../journal/trim-records.js';
import type { GridServer } from '../storage/grid-server.js';
import { deriveServerSecrets } from '../storage/server-secrets.js';
import { assess, literalHealth } from './assess.js';
import type { GridClient } from './grid-client.js';
import { inspectFile } from './inspect-file.js';
import type { RenewalResult, ServerFailure } from './results.js';
import type { Depth, Survey } from './survey.js';

/** The home that takes the leases. */
export interface LeaseOwner {
  /** A server that does not know a secret adds a lease under it, so any home's will do. */
  readonly secret: Uint8Array;
  readonly journal: Journal | undefined;
}

export function literalRenewal(): RenewalResult {
  return { ...literalHealth(), renewed: true, renewedOn: [], failed: [], expiresAt: null };
}

/** Renews on every holder that lets shares expire, and records the lease of a known file. */
export async function renewFile(
  client: GridClient,
  { secret, journal }: LeaseOwner,
  cap: VerifyCap,
  depth: Depth,
): Promise<RenewalResult> {
  const { grid } = client;
  const storageIndex = toBase32(cap.storageIndex);
  const survey = await inspectFile(client, cap, depth);
  const health = assess(grid, cap, survey);
  const released = journal ? await stillReleased(client, journal, cap, survey) : [];
  const leasingServers = grid.servers.filter(
    ({ id, storage }) => storage.traits.leaseMs !== undefined && !released.includes(id),
  );
  const holders = leasingServers.filter(({ id }) =>
    health.holdings.some((holder) => holder.id === id),
  );

  const now = grid.clock.now();
  const refusals = await Promise.all(
    holders.map((server) => renewOn(client, server, storageIndex, secret)),
  );
  const silent = health.unreachable.filter(({ server }) =>
    leasingServers.some(({ id }) => id === server),
  );
  const failed = [...refusals.flat(), ...silent];
  const extended = holders.filter(({ id }) => !failed.some(({ server }) => server === id));
  const renewed = health.recoverable && failed.length === 0;

  // A lease that was not renewed runs out when it would have.
  const earlier = (await journal?.findFile(storageIndex))?.lease;
  const ends = extended.map(({ storage }) => now + (storage.traits.leaseMs ?? Infinity));
  const end = Math.min(...ends, (renewed ? null : earlier?.expiresAt) ?? Infinity);
  const expiresAt = end === Infinity ? null : end;
  const lapsed = health.recoverable
    ? []
    : leasingServers.filter((server) => !holders.includes(server));
  await journal?.recordLease(storageIndex, {
    renewedAt: renewed ? now : (earlier?.renewedAt ?? now),
    expiresAt,
    unrenewed: [...new Set([...failed.map(({ server }) => server), ...lapsed.map(({ id }) => id)])],
  });
  return { ...health, renewed, renewedOn: extended.map(({ id }) => id), failed, expiresAt };
}

/** The servers whose copies a trim has given up. They are renewed again once the file needs them. */
async function stillReleased(
  { grid }: GridClient,
  journal: Journal,
  cap: VerifyCap,
  survey: Survey,
): Promise<readonly string[]> {
  if (grid.servers.every(({ storage }) => storage.traits.leaseMs === undefined)) return [];
  const released = await new TrimRecords(journal).released(toBase32(cap.storageIndex));
  if (released.length === 0) return [];
  const copies = survey.copies.filter(({ server }) => !released.includes(server));
  const without = assess(grid, cap, { ...survey, copies });
  return without.healthy && without.happiness === assess(grid, cap, survey).happiness
    ? released
    : [];
}

export async function renewOn(
  client: GridClient,
  { id, storage }: GridServer,
  storageIndex: string,
  secret: Uint8Array,
): Promise<ServerFailure[]> {
  const secrets = deriveServerSecrets(secret, storageIndex, storage.traits);
  const result = await client.ask(id, (call) => storage.renew(storageIndex, secrets, call));
  if (!result.ok) return [{ server: id, message: result.message }];
  return result.answer.held ? [] : [{ server: id, message: 'it no longer has the shares' }];
}
