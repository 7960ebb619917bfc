import { isPlanned, type UploadContext } from './context.js';
import { MAX_CLEANUP_FAILURES, sharesOfRequest } from './failures.js';
import { isRecoverable } from './layouts.js';
import type { Operation, ServerRequest } from './requests.js';
import {
  holdsOrReserves,
  mayBeWritable,
  isReachable,
  isWritable,
  liveReservations,
  type ServerView,
} from './server-view.js';
import { dueVerification } from './verification.js';

/**
 * The servers to query: the first ones in the file's order, until 2 × `total` may be writable, and
 * any later one that holds or reserves a share. Each unwritable server lets one more in.
 */
export function candidateServers(context: UploadContext): readonly ServerView[] {
  if (context.thorough || context.goal === 'repair') return context.servers;
  let writable = 0;
  return context.servers.filter((server) => {
    if (writable >= 2 * context.terms.total) return holdsOrReserves(server);
    if (mayBeWritable(server)) writable++;
    return true;
  });
}

/**
 * The queries, probes and checks that the candidate servers need, and that are not already open.
 */
export function dueQueries(context: UploadContext): ServerRequest[] {
  const due: ServerRequest[] = [];
  for (const server of candidateServers(context)) {
    if (server.outage) continue;
    const { id } = server;
    if (
      server.room === 'unknown' &&
      mayBeWritable(server) &&
      !hasOpenRequest(context, id, 'describe')
    ) {
      due.push({ server: id, op: 'describe' });
    }
    if (server.listed) due.push(...dueProbes(context, server), ...dueChecks(context, server));
    else if (!hasOpenRequest(context, id, 'list')) due.push({ server: id, op: 'list' });
  }
  return due;
}

/** The offline servers that could still raise happiness, and when to retry each. */
export function serversToRetry(context: UploadContext): { server: string; retryAt: number }[] {
  if (context.plannedHappiness === context.terms.total && context.waitUntil === null) return [];
  return candidateServers(context).flatMap(({ id, outage }) =>
    outage?.retryAt == null || hasOpenRequest(context, id, 'list')
      ? []
      : [{ server: id, retryAt: outage.retryAt }],
  );
}

/** One allocation per server, for the planned shares that have no reservation. */
export function dueAllocations(context: UploadContext): ServerRequest[] {
  return context.servers.filter(isWritable).flatMap((server) => {
    const shares = unallocated(context, server).filter((s) => !isShareBusy(context, server.id, s));
    return shares.length === 0 ? [] : [{ server: server.id, op: 'allocate', shares }];
  });
}

/** Whether a server holds shares whose leases this process has yet to renew. */
export function needsRenewal(server: ServerView): boolean {
  return (
    server.leaseMs !== undefined &&
    server.renewedAt === null &&
    server.renewFailures < MAX_CLEANUP_FAILURES &&
    server.holds.length > 0 &&
    isReachable(server)
  );
}

/** The renewals to send. An allocation also renews leases, so its server is skipped. */
export function dueRenewals(
  context: UploadContext,
  allocations: readonly ServerRequest[],
): ServerRequest[] {
  return context.servers
    .filter(needsRenewal)
    .filter(({ id }) => !allocations.some(({ server }) => server === id))
    .filter(
      ({ id }) => !hasOpenRequest(context, id, 'allocate') && !hasOpenRequest(context, id, 'renew'),
    )
    .map(({ id }) => ({ server: id, op: 'renew' }));
}

/** Aborts for unneeded reservations. Each waits until no other request on its share is open. */
export function dueAborts(context: UploadContext, servers: readonly ServerView[]): ServerRequest[] {
  return servers.flatMap(({ id, reservations }) =>
    reservations
      .filter(
        (reservation) =>
          reservation.status === 'needless' && reservation.abortFailures < MAX_CLEANUP_FAILURES,
      )
      .filter(({ share }) => !isShareBusy(context, id, share))
      .map(({ share }): ServerRequest => ({ server: id, op: 'abort', share })),
  );
}

/** Whether a request on this share's reservation is open. */
export function isShareBusy(context: UploadContext, server: string, share: number): boolean {
  return context.open.some(
    (open) => open.server === server && sharesOfRequest(open).includes(share),
  );
}

/** Whether a write is no longer wanted, because its reservation is gone or no longer planned. */
export function isWriteObsolete(context: UploadContext, id: string, share: number): boolean {
  const server = context.servers.find((view) => view.id === id);
  const live =
    server && liveReservations(server).some((reservation) => reservation.share === share);
  return !live || !isPlanned(context, id, share);
}

function unallocated(context: UploadContext, server: ServerView): number[] {
  const taken = [
    ...server.holds,
    ...server.foreign,
    ...liveReservations(server).map((s) => s.share),
  ];
  return context.plan
    .filter((upload) => upload.server === server.id && !taken.includes(upload.share))
    .map(({ share }) => share);
}

function dueProbes(context: UploadContext, server: ServerView): ServerRequest[] {
  return liveReservations(server)
    .filter(({ status }) => status === 'unsure' || status === 'refused')
    .filter(({ share }) => !isShareBusy(context, server.id, share))
    .map(({ share }) => ({ server: server.id, op: 'probe', share }));
}

/** Whether a share has yet to be verified, or a corrupt one to be removed. */
export function hasPendingChecks(context: UploadContext): boolean {
  if (context.verify === null) return false;
  return candidateServers(context)
    .filter(isReachable)
    .some(
      (server) =>
        dueChecks(context, server).length > 0 ||
        hasOpenRequest(context, server.id, 'verify') ||
        hasOpenRequest(context, server.id, 'discard'),
    );
}

function dueChecks(context: UploadContext, server: ServerView): ServerRequest[] {
  return [...dueVerification(context, server), ...dueDiscards(context, server)];
}

/**
 * A corrupt share may have good blocks, so it normally stays until the file is recoverable without
 * it.
 */
function dueDiscards(context: UploadContext, { id }: ServerView): ServerRequest[] {
  const bad = context.corrupt.find(({ server, reported }) => server === id && !reported);
  if (!bad || hasOpenRequest(context, id, 'discard') || isShareBusy(context, id, bad.share)) {
    return [];
  }
  if (!context.mayDiscardEarly && !isRecoverable(context)) return [];
  return [{ server: id, op: 'discard', share: bad.share }];
}

function hasOpenRequest(context: UploadContext, server: string, op: Operation): boolean {
  return context.open.some((open) => open.op === op && open.server === server);
}
