import { happiness } from '../placement/happiness.js';
import { isPlanned, type UploadContext } from './context.js';
import { missedServers } from './explain.js';
import { isReachable } from './server-view.js';
import type { UploadSummary } from './summary.js';
import { confirmedShares } from './verification.js';

export function summarize(context: UploadContext): UploadSummary {
  const holders = context.servers.filter(
    (server) => isReachable(server) && server.holds.length > 0,
  );
  const counted = holders
    .filter(({ draining }) => !draining)
    .map((server) => ({ id: server.id, shares: confirmedShares(context, server) }))
    .filter(({ shares }) => shares.length > 0);
  const expiries = holders.flatMap(({ leaseMs, renewedAt }) =>
    leaseMs === undefined || renewedAt === null ? [] : [renewedAt + leaseMs],
  );
  const unrenewed = holders.filter((s) => s.renewedAt === null && s.renewFailures > 0);
  const stranded = context.servers.filter(
    (s) => context.ending !== null && s.reservations.length > 0,
  );
  const reached = happiness(counted);
  const missed = context.ending === 'succeed' ? missedServers(context, reached) : [];
  return {
    size: context.size,
    storageIndex: context.storageIndex,
    happiness: reached,
    holders: counted,
    ...measureProgress(context),
    leaseExpiresAt: expiries.length === 0 ? null : Math.min(...expiries),
    unrenewed: unrenewed.map(({ id }) => id),
    unreleased: [...context.departed, ...stranded.map(({ id }) => id)],
    ...(missed.length > 0 && { missed }),
    error: context.problem,
  };
}

/** The share bytes that servers have confirmed, and the total once the plan is complete. */
export function measureProgress(
  context: UploadContext,
): Pick<UploadSummary, 'storedBytes' | 'plannedBytes'> {
  const { plan, servers, shareBytes, completedShares } = context;
  let storedBytes = completedShares * shareBytes;
  let shares = completedShares + plan.length;
  for (const { id, reservations, holds } of servers) {
    for (const { share, offset } of reservations) {
      if (isPlanned(context, id, share)) storedBytes += offset;
    }
    for (const share of holds) if (isPlanned(context, id, share)) shares--;
  }
  return { storedBytes, plannedBytes: shares * shareBytes };
}
