/* Every server holds the whole catalogue: each segment is a file of 1-of-N, with a share on each. */
import { parseCap, verifyCapOf } from '../../format/cap.js';
import { MAX_SHARES } from '../../format/geometry.js';
import { PACK_SEGMENT_SIZE } from '../../format/pack.js';
import type { Terms } from '../../machine/events.js';
import { HealthSessionImpl } from '../../runtime/health-session.js';
import type { Runtime } from '../../runtime/runtime.js';
import { stayingOrAll } from '../../storage/grid-server.js';
import type { VaultContext } from '../context.js';
import type { Segment } from '../head/head.js';
import { writeQuorum } from '../head/quorum.js';

/** The terms of a segment's upload. They owe nothing to the share settings of a home or a run. */
export function segmentTerms({ runtime, servers }: VaultContext): Terms {
  const { timeoutMs, patienceMs, wave } = runtime.settings.terms;
  const total = holderCount(runtime);
  return {
    needed: 1,
    happy: Math.min(total, writeQuorum(servers.wantedMembers.length)),
    total,
    segmentSize: PACK_SEGMENT_SIZE,
    rules: { maxSharesPerServer: 1 },
    timeoutMs,
    patienceMs,
    wave,
  };
}

/** How many more shares a segment has than it takes to give each server a whole copy. */
export function spareShares({ runtime }: VaultContext, { cap }: Segment): number {
  const { needed, total = holderCount(runtime) } = sharesOfSegment(cap);
  return needed > 1 ? -Infinity : total - holderCount(runtime);
}

/** A segment that lies in its cap has no total. */
export function sharesOfSegment(text: string): { needed: number; total?: number } {
  return verifyCapOf(parseCap(text)) ?? { needed: 1 };
}

/** Gives each server that lacks one a share of each segment. */
export async function repairSegments(
  { runtime }: VaultContext,
  segments: readonly Segment[],
): Promise<void> {
  const session = new HealthSessionImpl(runtime, {});
  try {
    for (const { cap } of segments) await session.repair(cap, { skipIfNoGain: true });
  } finally {
    await session.close();
  }
}

function holderCount({ services }: Runtime): number {
  return Math.min(MAX_SHARES, stayingOrAll(services.grid.servers).length);
}
