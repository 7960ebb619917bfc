import type { OpenRequest, UploadContext } from './context.js';
import { dueAllocations, dueQueries } from './due-requests.js';
import type { Waited } from './events.js';
import { grantsMeetTerms } from './layouts.js';
import type { Operation } from './requests.js';
import {
  holdsOrReserves,
  isReachable,
  isWritable,
  liveReservations,
  type ServerView,
} from './server-view.js';

/*
 * `query` and `allocate` are rounds: requests go out together, and the round ends when all are
 * answered. Once enough have answered, the rest get a grace period, after which the round ends
 * without them. Their requests stay open, and a late answer leads to a new plan.
 */

const ROUND_OPERATIONS: readonly Operation[] = [
  'describe',
  'list',
  'verify',
  'probe',
  'discard',
  'allocate',
];
/**
 * The grace period is at least this fraction of the time-out, and at least twice the round so far.
 */
const GRACE_TIMEOUT_FRACTION = 1 / 5;

export function beginRound(context: UploadContext): UploadContext {
  return { ...context, roundStartedAt: context.now, graceUntil: null };
}

export function isQueried(context: UploadContext): boolean {
  return awaitedRequests(context).length === 0 && dueQueries(context).length === 0;
}

export function isAllocated(context: UploadContext): boolean {
  return isQueried(context) && dueAllocations(context).length === 0;
}

/** Whether the servers that answered could make the upload happy on their own. */
export function enoughAnswered(context: UploadContext): boolean {
  if (!mayBeginGrace(context)) return false;
  const useful = context.servers.filter(
    (s) => isWritable(s) || (isReachable(s) && holdsOrReserves(s)),
  );
  if (useful.length < context.terms.happy) return false;
  return context.sending || !awaitsSoleHolder(context);
}

/** Whether a share's only holder has yet to answer. Continuing would send that share again. */
function awaitsSoleHolder({ servers }: UploadContext): boolean {
  const sharesOf = (server: ServerView): number[] => [
    ...server.holds,
    ...liveReservations(server).map(({ share }) => share),
  ];
  const unheard = servers.filter(({ listed, outage }) => !listed && !outage).flatMap(sharesOf);
  if (unheard.length === 0) return false;
  const covered = new Set(servers.filter(isReachable).flatMap(sharesOf));
  return unheard.some((share) => !covered.has(share));
}

/** Whether the allocations that were answered allow sending, or call for a new plan. */
export function enoughGranted(context: UploadContext): boolean {
  return mayBeginGrace(context) && (context.stale || grantsMeetTerms(context));
}

export function beginGrace(context: UploadContext): UploadContext {
  const { now, roundStartedAt, terms } = context;
  const graceMs = Math.max(terms.timeoutMs * GRACE_TIMEOUT_FRACTION, 2 * (now - roundStartedAt));
  return { ...context, graceUntil: now + Math.ceil(graceMs) };
}

/** Advances the time. If the grace period is over, marks all open requests as overdue. */
export function passTime(
  earlier: UploadContext,
  { time: now, suspendedMs }: Waited & { readonly time: number },
): UploadContext {
  const context = suspendedMs === undefined ? earlier : skipSuspension(earlier, suspendedMs);
  if (context.graceUntil === null || now < context.graceUntil) return { ...context, now };
  const open = context.open.map((request) => ({ ...request, overdue: true }));
  return { ...context, now, open, graceUntil: null };
}

/** Shifts the deadlines, so that a suspension uses up neither patience nor a grace period. */
function skipSuspension(context: UploadContext, suspendedMs: number): UploadContext {
  const { stuckSince, graceUntil, roundStartedAt, waves } = context;
  return {
    ...context,
    stuckSince: stuckSince === null ? null : stuckSince + suspendedMs,
    graceUntil: graceUntil === null ? null : graceUntil + suspendedMs,
    roundStartedAt: roundStartedAt + suspendedMs,
    waves: { ...waves, measuredSince: waves.measuredSince + suspendedMs },
  };
}

/**
 * Starts the last round before giving up: it asks every server, even those remembered as offline.
 */
export function queryAllServers(context: UploadContext): UploadContext {
  return {
    ...context,
    thorough: true,
    open: context.open.map((request) => ({ ...request, overdue: false })),
    servers: context.servers.map((server) =>
      server.outage?.condition === 'remembered' ? { ...server, outage: null } : server,
    ),
  };
}

function mayBeginGrace(context: UploadContext): boolean {
  return (
    context.graceUntil === null &&
    !context.thorough &&
    context.goal === 'upload' &&
    awaitedRequests(context).length > 0
  );
}

function awaitedRequests({ open, servers }: UploadContext): OpenRequest[] {
  return open.filter(
    (request) =>
      !request.overdue &&
      !request.timedOut &&
      ROUND_OPERATIONS.includes(request.op) &&
      !servers.some(({ id, outage }) => outage && id === request.server),
  );
}
