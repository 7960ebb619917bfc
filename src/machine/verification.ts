/*
 * A listing shows a damaged share like a good one. So a share that this process did not send
 * counts towards success only after it has been verified, by its length or by its content.
 */
import { withServer, type OpenRequest, type UploadContext } from './context.js';
import type { ServerRequest } from './requests.js';
import { updateReservations, union, type ServerView } from './server-view.js';

/** The shares of a server that count towards success. */
export function confirmedShares(context: UploadContext, server: ServerView): readonly number[] {
  if (context.verify === null) return server.holds;
  return server.holds.filter((share) => server.verified.includes(share));
}

/** The shares among these that may count: the file has them, and they are not known to be bad. */
export function usableShares(
  context: UploadContext,
  server: ServerView,
  shares: readonly number[],
): number[] {
  return shares.filter(
    (share) =>
      share < context.terms.total &&
      !server.unreadable.includes(share) &&
      !context.corrupt.some((bad) => bad.server === server.id && bad.share === share),
  );
}

/** The next verification for a server. Only one is open per server at a time. */
export function dueVerification(context: UploadContext, server: ServerView): ServerRequest[] {
  const { verify: depth, open } = context;
  const share = server.holds.find((held) => !server.verified.includes(held));
  if (depth === null || share === undefined) return [];
  if (open.some((request) => request.op === 'verify' && request.server === server.id)) return [];
  return [{ server: server.id, op: 'verify', share, depth }];
}

/** Verifies the shares of a listing by their lengths, if it includes them. */
export function applyLengths(
  context: UploadContext,
  server: ServerView,
  { shares, lengths }: { readonly shares: readonly number[]; readonly lengths?: readonly number[] },
): UploadContext {
  if (context.verify === null || !lengths) return withServer(context, server);
  // A listing may have been made before a fresh share replaced a bad one.
  const judged = server.holds.filter((share) => !server.fresh.includes(share));
  const short = judged.filter(
    (share) => (lengths[shares.indexOf(share)] ?? 0) < context.shareBytes,
  );
  if (short.length > 0) return markCorrupt(context, server, short);
  const verified = context.verify === 'length' ? union(server.verified, judged) : server.verified;
  return withServer(context, { ...server, verified });
}

export function applyVerified(
  context: UploadContext,
  server: ServerView,
  { share, depth }: Extract<OpenRequest, { op: 'verify' }>,
  intact: boolean,
): UploadContext {
  if (!intact) return markCorrupt(context, server, [share]);
  if (depth !== context.verify || !server.holds.includes(share)) return context;
  return withServer(context, { ...server, verified: union(server.verified, [share]) });
}

/** Stops counting a share that its server refuses to give. It is never removed. */
export function markUnusable(
  context: UploadContext,
  server: ServerView,
  share: number,
): UploadContext {
  const corrupt = [...context.corrupt, { server: server.id, share, reported: true }];
  return withServer({ ...context, corrupt }, withoutShares(server, [share]));
}

/** Stops counting a share that keeps failing to read, and checks that its server is still there. */
export function markUnreadable(server: ServerView, share: number): ServerView {
  const unreadable = union(server.unreadable, [share]);
  return { ...withoutShares(server, [share]), unreadable, listed: false };
}

/**
 * Records corrupt shares. An upload then verifies the content of all other shares too. A repair
 * leaves that, and the removal, to its next run, because it may need their good blocks.
 */
function markCorrupt(
  context: UploadContext,
  server: ServerView,
  shares: readonly number[],
): UploadContext {
  const isRepair = context.goal === 'repair';
  const found = usableShares(context, server, shares).map((share) => ({
    server: server.id,
    share,
    reported: isRepair,
  }));
  const next = withServer(
    { ...context, corrupt: [...context.corrupt, ...found], stale: true },
    updateReservations(withoutShares(server, shares), shares, { status: 'needless' }),
  );
  if (isRepair || context.verify === 'content') return next;
  const servers = next.servers.map((view) => ({ ...view, verified: [] }));
  return { ...next, servers, verify: 'content' };
}

function withoutShares(server: ServerView, shares: readonly number[]): ServerView {
  const without = (list: readonly number[]): number[] => list.filter((s) => !shares.includes(s));
  const { holds, fresh, verified } = server;
  return { ...server, holds: without(holds), fresh: without(fresh), verified: without(verified) };
}
