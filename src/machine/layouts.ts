import type { PlacementInput, PlacementServer, Verdict } from '../placement/layout.js';
import { judge } from '../placement/verdict.js';
import { isPlanned, type UploadContext } from './context.js';
import {
  isReachable,
  isWritable,
  liveReservations,
  union,
  type ServerView,
} from './server-view.js';
import { confirmedShares } from './verification.js';

/** The input of the placement engine. It includes only servers whose listing is current. */
export function placementInput(context: UploadContext): PlacementInput {
  return layoutOf(context, (server) => {
    const reserved = liveReservations(server).map(({ share, offset }) => ({
      share,
      sentBytes: offset,
    }));
    const corrupt = context.corrupt.filter((bad) => bad.server === server.id);
    const barred = union(
      [...server.foreign, ...server.unreadable],
      corrupt.map(({ share }) => share),
    );
    return {
      shares: server.holds,
      ...(reserved.length > 0 && { reserved }),
      ...(barred.length > 0 && { barred }),
    };
  });
}

/** The verdict on the complete shares that servers have confirmed. */
export function confirmedVerdict(context: UploadContext): Verdict {
  return judge(layoutOf(context, (server) => ({ shares: confirmedShares(context, server) })));
}

/** Whether the shares that are held or granted would meet the upload's terms. */
export function grantsMeetTerms(context: UploadContext): boolean {
  if (context.goal === 'repair') return true;
  const layout = layoutOf(context, (server) => {
    const granted = liveReservations(server)
      .filter(({ status, share }) => status === 'open' && isPlanned(context, server.id, share))
      .map(({ share }) => share);
    return { shares: union(server.holds, granted) };
  });
  const holders = layout.servers.filter(({ shares }) => shares.length > 0);
  return holders.length >= context.terms.happy && judge(layout).shortfall === null;
}

/** Whether enough distinct shares can be read, from draining servers too, to rebuild the rest. */
export function isRecoverable(context: UploadContext): boolean {
  const shares = new Set(
    context.servers.filter(isReachable).flatMap((server) => confirmedShares(context, server)),
  );
  return shares.size >= context.terms.needed;
}

function layoutOf(
  { terms: { needed, happy, total, rules }, servers }: UploadContext,
  sharesOf: (server: ServerView) => Pick<PlacementServer, 'shares' | 'reserved' | 'barred'>,
): PlacementInput {
  return {
    needed,
    happy,
    total,
    rules,
    servers: servers.filter(isReachable).map((server) => ({
      id: server.id,
      writable: isWritable(server),
      ...sharesOf(server),
      ...(server.zone !== undefined && { zone: server.zone }),
      ...(server.preferred && { preferred: true }),
      ...(server.draining && { draining: true }),
    })),
  };
}
