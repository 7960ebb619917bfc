import { nameStep } from '../../base/audience.js';
import { WaybillError } from '../../errors.js';
import { keyOfName } from '../catalogue/names.js';
import type { Snapshot } from '../catalogue/snapshot.js';
import type { VaultContext } from '../context.js';
import type { NameView } from './name-view.js';

/** By a head's tail. Counting reads the whole catalogue, and every read at a time needs the count. */
const versionCounts = new WeakMap<object, number>();

/**
 * The time since which the catalogue has every version of every name. Format 1 did not record it,
 * but shows whether any version was ever dropped.
 */
export async function historyStartOf(snapshot: Snapshot, now: number): Promise<number> {
  const { historyStart, nameChanges, tail } = snapshot.head;
  if (historyStart !== null) return historyStart;
  const versions = versionCounts.get(tail) ?? (await countVersions(snapshot));
  versionCounts.set(tail, versions);
  return versions === nameChanges ? 0 : now;
}

async function countVersions(snapshot: Snapshot): Promise<number> {
  let versions = 0;
  for await (const page of snapshot.scan(keyOfName(''))) versions += page.length;
  return versions;
}

/** Throws if a collection has dropped a part of what the vault had at that time. */
export async function requireHistory(
  { name, clock }: VaultContext,
  { snapshots }: NameView,
  time: number,
): Promise<void> {
  const starts = await Promise.all(
    snapshots.map((snapshot) => historyStartOf(snapshot, clock.now())),
  );
  const start = Math.max(...starts);
  if (time >= start) return;
  throw new WaybillError(
    'COLLECTED',
    `The vault "${name}" is kept whole only from ${new Date(Math.ceil(start)).toISOString()} on. ` +
      `Give that time or a later one. ${nameStep('ls --versions', 'vault.versions()')} shows ` +
      'what is left from before.',
  );
}
