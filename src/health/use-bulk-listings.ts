import type { VerifyCap } from '../format/cap.js';
import { assess } from './assess.js';
import { BulkListings } from './bulk-listings.js';
import type { GridClient } from './grid-client.js';
import { findDamage } from './inspect-file.js';
import { usualLengthsOf, type Survey } from './survey.js';

export function canListInBulk({ grid }: GridClient): boolean {
  return grid.servers.some(({ storage }) => storage.listPage !== undefined);
}

/**
 * Tells a client which files it will be asked about, so that it can list them in bulk. By default,
 * pages stand only for a file that needs no attention.
 */
export function useBulkListings(
  client: GridClient,
  storageIndexes: Iterable<string>,
  accepts: BulkListings['accepts'] = (cap, survey) => needsNoAttention(client, cap, survey),
): void {
  if (!canListInBulk(client)) return;
  client.bulk = new BulkListings(storageIndexes, {
    clock: client.grid.clock,
    async readPage({ id, storage }, start) {
      const result = await client.ask(id, async (call) => storage.listPage?.(start, call));
      return result.ok ? result.answer : undefined;
    },
    accepts,
  });
}

/** Whether a file is healthy, has no share of a doubtful length, and has no damage on record. */
async function needsNoAttention(
  client: GridClient,
  cap: VerifyCap,
  survey: Survey,
): Promise<boolean> {
  const usualLengths = usualLengthsOf(client.grid, cap);
  if (survey.copies.some(({ length }) => length !== undefined && !usualLengths.includes(length))) {
    return false;
  }
  if (!assess(client.grid, cap, survey).healthy) return false;
  const { badCopies, isUnhealthy } = await findDamage(client, cap);
  return badCopies.length === 0 && !isUnhealthy;
}
