import { CancelScope } from '../base/cancel-scope.js';
import { toBase32 } from '../format/base32.js';
import type { VerifyCap } from '../format/cap.js';
import { geometryOf } from '../format/geometry.js';
import { PACK_SEGMENT_SIZE } from '../format/pack.js';
import { isAmong } from '../journal/damage-records.js';
import { isShareOf } from '../placement/check-input.js';
import type { Placement } from '../placement/layout.js';
import type { Listing } from '../storage/storage-server.js';
import { verifyShare, type ShareVerdict } from '../transfer/download/verify-share.js';
import type { GridClient } from './grid-client.js';
import type { ServerFailure } from './results.js';

/** A share on a server. It is `listed` unless all of it has been read, or it was found bad. */
export type Copy = Placement & { readonly length?: number } & (
    ShareVerdict | { readonly state: 'listed' }
  );

/** What the servers said of one file. */
export interface Survey {
  readonly copies: readonly Copy[];
  readonly unreachable: readonly ServerFailure[];
}

/**
 * How closely to look at each share.
 * - `listing`: check its length only where the listing gives it.
 * - `length`: check its length, with a short read where the listing does not give it.
 * - `content`: check every byte.
 */
export type Depth = 'listing' | 'length' | 'content';

export function isUsable({ state }: Copy): boolean {
  return state === 'listed' || state === 'good';
}

/** Asks every server for its shares of a file. */
export async function listCopies(client: GridClient, cap: VerifyCap): Promise<Survey> {
  const storageIndex = toBase32(cap.storageIndex);
  const listings = await Promise.all(
    client.grid.servers.map(async ({ id, storage }) => ({
      server: id,
      result: await client.ask(id, (call) => storage.list(storageIndex, call)),
    })),
  );
  return {
    copies: listings.flatMap(({ server, result }) =>
      result.ok ? copiesIn(server, result.answer, cap) : [],
    ),
    unreachable: listings.flatMap(({ server, result }) =>
      result.ok ? [] : [{ server, message: result.message }],
    ),
  };
}

/** Looks at the copies that are only listed so far. `suspects` are read whole at any depth. */
export async function verifyCopies(
  client: GridClient,
  verifyCap: VerifyCap,
  { copies, unreachable }: Survey,
  { depth, suspects = [] }: { readonly depth: Depth; readonly suspects?: readonly Placement[] },
): Promise<Survey> {
  const { clock, timeoutMs, servers, segmentSize } = client.grid;
  // A cap does not give the segment size. A share of another length is read to find out.
  const usualLengths = [segmentSize, PACK_SEGMENT_SIZE].map(
    (size) => geometryOf({ ...verifyCap, segmentSize: size }).shareBytes,
  );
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
      ...{ clock, timeoutMs, signal, storage, verifyCap, share },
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

function copiesIn(server: string, { shares, lengths }: Listing, { total }: VerifyCap): Copy[] {
  return [...new Set(shares)]
    .filter((share) => isShareOf(total, share))
    .map((share) => ({ server, share, state: 'listed', length: lengths?.[shares.indexOf(share)] }));
}
