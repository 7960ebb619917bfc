import { CancelScope } from '../base/cancel-scope.js';
import { toBase32 } from '../format/base32.js';
import type { VerifyCap } from '../format/cap.js';
import { geometryOf } from '../format/geometry.js';
import { PACK_SEGMENT_SIZE } from '../format/pack.js';
import { isAmong } from '../journal/damage-records.js';
import { isShareOf } from '../placement/check-input.js';
import type { Placement } from '../placement/layout.js';
import type { GridServer } from '../storage/grid-server.js';
import type { Listing } from '../storage/storage-server.js';
import { verifyShare } from '../transfer/download/verify-share.js';
import type { GridClient, HealthGrid, ServerResult } from './grid-client.js';
import type { Copy, Survey } from './surveyed-copies.js';

export type { Copy, Survey };

/**
 * How closely to look at each share.
 * - `listing`: check its length only where the listing gives it.
 * - `length`: check its length, with a short read where the listing does not give it.
 * - `content`: check every byte.
 */
export type Depth = 'listing' | 'length' | 'content';

interface ServerListing {
  readonly server: GridServer;
  readonly result: ServerResult<Listing>;
  /** Set if the result comes from a bulk listing. */
  readonly paged?: Listing;
}

export function isUsable({ state }: Copy): boolean {
  return state === 'listed' || state === 'good';
}

/**
 * Asks every server for its shares of a file. Pages of a bulk listing stand in for a server's answer
 * only if the file then needs no attention.
 */
export async function listCopies(client: GridClient, cap: VerifyCap): Promise<Survey> {
  const { bulk, grid } = client;
  const storageIndex = toBase32(cap.storageIndex);
  const ask = async (server: GridServer): Promise<ServerListing> => ({
    server,
    result: await client.ask(server.id, (call) => server.storage.list(storageIndex, call)),
  });
  if (!bulk) return surveyOf(await Promise.all(grid.servers.map(ask)), cap);

  const listings = await Promise.all(
    grid.servers.map(async (server): Promise<ServerListing> => {
      const paged = await bulk.find(server, storageIndex);
      return paged ? { server, result: { ok: true, answer: paged }, paged } : ask(server);
    }),
  );
  const survey = surveyOf(listings, cap);
  if (listings.some(({ paged }) => paged) && (await bulk.accepts(cap, survey))) return survey;

  bulk.exclude(storageIndex);
  const confirm = async (listing: ServerListing): Promise<ServerListing> => {
    if (!listing.paged) return listing;
    const { server, result } = await ask(listing.server);
    const isGone = (share: number): boolean => result.ok && !result.answer.shares.includes(share);
    if (listing.paged.shares.some(isGone)) bulk.drop(server.id);
    return { server, result };
  };
  return surveyOf(await Promise.all(listings.map(confirm)), cap);
}

/** A cap does not give the segment size, so these are the lengths that its shares probably have. */
export function usualLengthsOf({ segmentSize }: HealthGrid, cap: VerifyCap): number[] {
  return [segmentSize, PACK_SEGMENT_SIZE].map(
    (size) => geometryOf({ ...cap, segmentSize: size }).shareBytes,
  );
}

/** Looks at the copies that are only listed so far. `suspects` are read whole at any depth. */
export async function verifyCopies(
  client: GridClient,
  verifyCap: VerifyCap,
  { copies, unreachable }: Survey,
  { depth, suspects = [] }: { readonly depth: Depth; readonly suspects?: readonly Placement[] },
): Promise<Survey> {
  const { clock, timeoutMs, servers } = client.grid;
  // A share of another length is read to find out its segment size.
  const usualLengths = usualLengthsOf(client.grid, verifyCap);
  const scope = new CancelScope(client.signal);
  const { signal } = scope;
  const verify = async (copy: Copy): Promise<Copy> => {
    const { share, length } = copy;
    const storage = servers.find(({ id }) => id === copy.server)?.storage;
    if (!storage || copy.state !== 'listed') return copy;
    const readsAll = depth === 'content' || isAmong(suspects, copy);
    const passes = length === undefined ? depth === 'listing' : usualLengths.includes(length);
    if (passes && !readsAll) return copy;
    const options = {
      clock,
      timeoutMs,
      signal,
      storage,
      verifyCap,
      share,
      depth: readsAll ? ('content' as const) : ('length' as const),
      expectedBytes: length === undefined ? usualLengths[0] : undefined,
    };
    const verdict = await client.readers.run(() => verifyShare(options), signal);
    return verdict.state === 'good' && !readsAll ? copy : { ...copy, ...verdict };
  };
  try {
    return { copies: await Promise.all(copies.map(verify)), unreachable };
  } catch (error) {
    client.signal.throwIfAborted();
    throw error;
  } finally {
    scope.cancel();
  }
}

function surveyOf(listings: readonly ServerListing[], cap: VerifyCap): Survey {
  return {
    copies: listings.flatMap(({ server, result }) =>
      result.ok ? copiesIn(server.id, result.answer, cap) : [],
    ),
    unreachable: listings.flatMap(({ server, result }) =>
      result.ok ? [] : [{ server: server.id, message: result.message }],
    ),
  };
}

function copiesIn(server: string, { shares, lengths }: Listing, { total }: VerifyCap): Copy[] {
  return [...new Set(shares)]
    .filter((share) => isShareOf(total, share))
    .map((share) => ({ server, share, state: 'listed', length: lengths?.[shares.indexOf(share)] }));
}
