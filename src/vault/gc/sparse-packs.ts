import { toBase32 } from '../../format/base32.js';
import type { MemberCap } from '../../format/cap.js';
import { storageIndexOf } from '../../format/hashes.js';
import { MEMBER_TAG_BYTES } from '../../format/pack.js';
import { currentObjects, nameHistories } from '../catalogue/names.js';
import type { Snapshot } from '../catalogue/snapshot.js';
import type { VaultContext } from '../context.js';
import { ReachableFiles } from '../files/reachable-files.js';
import type { GracePeriod } from './grace-period.js';

/** A pack is rewritten if it is more than this many times as large as its live members. */
const MAX_SIZE_PER_LIVE_BYTE = 1.5;

interface PackUse {
  readonly packBytes: number;
  readonly offsets: Set<number>;
  liveBytes: number;
  /** Whether a present name needs it. Any other pack goes whole, after the grace period. */
  readonly isNamed: boolean;
}

/** The storage indexes of the packs that are worth rewriting. A member in its grace period is live. */
export async function findSparsePacks(
  { waybill }: VaultContext,
  snapshot: Snapshot,
  grace: GracePeriod,
  signal: AbortSignal,
): Promise<Set<string>> {
  const packs = new Map<string, PackUse>();
  let isNamed = true;
  const count = (member: MemberCap): void => {
    const storageIndex = toBase32(storageIndexOf(member.pack.key));
    const use = packs.get(storageIndex) ?? {
      packBytes: member.pack.size,
      offsets: new Set(),
      liveBytes: 0,
      isNamed,
    };
    packs.set(storageIndex, use);
    if (!use.offsets.has(member.offset)) use.liveBytes += member.size + MEMBER_TAG_BYTES;
    use.offsets.add(member.offset);
  };
  const reached = new ReachableFiles(waybill, signal, count);
  for await (const objects of currentObjects(snapshot)) await reached.addObjects(objects);
  isNamed = false;
  for await (const histories of nameHistories(snapshot)) {
    const versions = histories.flatMap((history) => grace.keptButUnnamed(history));
    await reached.addObjects(versions.flatMap(({ object }) => object ?? []));
  }
  const sparse = [...packs].filter(
    ([, use]) => use.isNamed && use.packBytes > use.liveBytes * MAX_SIZE_PER_LIVE_BYTE,
  );
  return new Set(sparse.map(([storageIndex]) => storageIndex));
}
