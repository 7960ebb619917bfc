import { isPlanned, type UploadContext } from './context.js';
import { MAX_CLEANUP_FAILURES, sharesOf } from './failures.js';
import { isRecoverable } from './layouts.js';
import type { Operation, ServerRequest } from './requests.js';
import {
  holdsOrReserves,
  isHopeful,
  isReachable,
  isWritable,
  liveSlots,
  type ServerView,
} from './server-view.js';
import { dueVerification } from './verification.js';

/**
 * The servers worth asking: the order's head as far as 2N hopeful ones, and any with a stake.
 * A server that turns out to take no shares therefore lets the next one in.
 */
export function serversInReach(context: UploadContext): readonly ServerView[] {
  if (context.thorough || context.goal === 'repair') return context.servers;
  let hopeful = 0;
  return context.servers.filter((server) => {
    if (hopeful >= 2 * context.terms.total) return holdsOrReserves(server);
    if (isHopeful(server)) hopeful++;
    return true;
  });
}

/** What must be asked, and is not being asked, to know where the servers in reach stand. */
export function dueQueries(context: UploadContext): ServerRequest[] {
  const due: ServerRequest[] = [];
  for (const server of serversInReach(context)) {
    if (server.outage) continue;
    const { id } = server;
    if (server.room === 'unknown' && isHopeful(server) && !isAsking(context, id, 'describe')) {
      due.push({ server: id, op: 'describe' });
    }
    if (server.listed) due.push(...dueProbes(context, server), ...dueChecks(context, server));
    else if (!isAsking(context, id, 'list')) due.push({ server: id, op: 'list' });
  }
  return due;
}

/** The servers in an outage that could still raise happiness, and when to try each again. */
export function serversToRetry(context: UploadContext): { server: string; retryAt: number }[] {
  if (context.plannedHappiness === context.terms.total && context.waitUntil === null) return [];
  return serversInReach(context).flatMap(({ id, outage }) =>
    outage?.retryAt == null || isAsking(context, id, 'list')
      ? []
      : [{ server: id, retryAt: outage.retryAt }],
  );
}

/** One request a server, for the planned shares that have no slot. */
export function dueAllocations(context: UploadContext): ServerRequest[] {
  return context.servers.filter(isWritable).flatMap((server) => {
    const shares = unallocated(context, server).filter((s) => !isBusy(context, server.id, s));
    return shares.length === 0 ? [] : [{ server: server.id, op: 'allocate', shares }];
  });
}

/** Whether a server holds shares whose leases this process has yet to renew. */
export function owesRenewal(server: ServerView): boolean {
  return (
    server.leaseMs !== undefined &&
    server.renewedAt === null &&
    server.renewFailures < MAX_CLEANUP_FAILURES &&
    server.holds.length > 0 &&
    isReachable(server)
  );
}

/** An allocation renews too, so a server that gets one needs no other request. */
export function dueRenewals(
  context: UploadContext,
  allocations: readonly ServerRequest[],
): ServerRequest[] {
  return context.servers
    .filter(owesRenewal)
    .filter(({ id }) => !allocations.some(({ server }) => server === id))
    .filter(({ id }) => !isAsking(context, id, 'allocate') && !isAsking(context, id, 'renew'))
    .map(({ id }) => ({ server: id, op: 'renew' }));
}

/** The needless slots of these servers. An abort never overtakes a request on its slot. */
export function dueAborts(context: UploadContext, servers: readonly ServerView[]): ServerRequest[] {
  return servers.flatMap(({ id, slots }) =>
    slots
      .filter((slot) => slot.status === 'needless' && slot.abortFailures < MAX_CLEANUP_FAILURES)
      .filter(({ share }) => !isBusy(context, id, share))
      .map(({ share }): ServerRequest => ({ server: id, op: 'abort', share })),
  );
}

/** Whether a request on this slot is open. */
export function isBusy(context: UploadContext, server: string, share: number): boolean {
  return context.open.some((open) => open.server === server && sharesOf(open).includes(share));
}

/** Whether a write has lost its purpose. */
export function isFutile(context: UploadContext, id: string, share: number): boolean {
  const server = context.servers.find((view) => view.id === id);
  const live = server && liveSlots(server).some((slot) => slot.share === share);
  return !live || !isPlanned(context, id, share);
}

function unallocated(context: UploadContext, server: ServerView): number[] {
  const taken = [...server.holds, ...server.foreign, ...liveSlots(server).map((s) => s.share)];
  return context.plan
    .filter((upload) => upload.server === server.id && !taken.includes(upload.share))
    .map(({ share }) => share);
}

function dueProbes(context: UploadContext, server: ServerView): ServerRequest[] {
  return liveSlots(server)
    .filter(({ status }) => status === 'unsure' || status === 'refused')
    .filter(({ share }) => !isBusy(context, server.id, share))
    .map(({ share }) => ({ server: server.id, op: 'probe', share }));
}

/** Whether a share has yet to be verified, or a corrupt one to be removed. */
export function hasPendingChecks(context: UploadContext): boolean {
  if (context.verify === null) return false;
  return serversInReach(context)
    .filter(isReachable)
    .some(
      (server) =>
        dueChecks(context, server).length > 0 ||
        isAsking(context, server.id, 'verify') ||
        isAsking(context, server.id, 'discard'),
    );
}

function dueChecks(context: UploadContext, server: ServerView): ServerRequest[] {
  return [...dueVerification(context, server), ...dueDiscards(context, server)];
}

/** A corrupt share may have good blocks, so as a rule it stays until the file is safe without it. */
function dueDiscards(context: UploadContext, { id }: ServerView): ServerRequest[] {
  const bad = context.corrupt.find(({ server, reported }) => server === id && !reported);
  if (!bad || isAsking(context, id, 'discard') || isBusy(context, id, bad.share)) return [];
  if (!context.mayDiscardEarly && !isRecoverable(context)) return [];
  return [{ server: id, op: 'discard', share: bad.share }];
}

function isAsking(context: UploadContext, server: string, op: Operation): boolean {
  return context.open.some((open) => open.op === op && open.server === server);
}
