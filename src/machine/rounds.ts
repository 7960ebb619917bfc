import type { OpenRequest, UploadContext } from './context.js';
import { dueAllocations, dueQueries } from './due-requests.js';
import type { Waited } from './events.js';
import { isSecured } from './layouts.js';
import type { Operation } from './requests.js';
import {
  holdsOrReserves,
  isReachable,
  isWritable,
  liveSlots,
  type ServerView,
} from './server-view.js';

/*
 * `query` and `allocate` are rounds: requests go out together, and the round ends when all are
 * answered. Once enough are, the stragglers get a grace, and then the round goes on without them.
 * Their requests stay open, and an answer that comes later leads to a new plan.
 */

const INFORMING: readonly Operation[] = [
  'describe',
  'list',
  'verify',
  'probe',
  'discard',
  'allocate',
];
/** The grace is at least this part of a time-out, and at least twice the round so far. */
const GRACE_TIMEOUT_PART = 1 / 5;

export function beginRound(context: UploadContext): UploadContext {
  return { ...context, roundStartedAt: context.now, graceUntil: null };
}

export function isQueried(context: UploadContext): boolean {
  return awaited(context).length === 0 && dueQueries(context).length === 0;
}

export function isAllocated(context: UploadContext): boolean {
  return isQueried(context) && dueAllocations(context).length === 0;
}

/** Whether the servers that answered could make the upload happy on their own. */
export function heardEnough(context: UploadContext): boolean {
  if (!mayBeginGrace(context)) return false;
  const useful = context.servers.filter(
    (s) => isWritable(s) || (isReachable(s) && holdsOrReserves(s)),
  );
  if (useful.length < context.terms.happy) return false;
  return context.sending || !awaitsSoleHolder(context);
}

/** After a break, going on without a share's only holder would send that share a second time. */
function awaitsSoleHolder({ servers }: UploadContext): boolean {
  const stakes = (server: ServerView): number[] => [
    ...server.holds,
    ...liveSlots(server).map(({ share }) => share),
  ];
  const unheard = servers.filter(({ listed, outage }) => !listed && !outage).flatMap(stakes);
  if (unheard.length === 0) return false;
  const covered = new Set(servers.filter(isReachable).flatMap(stakes));
  return unheard.some((share) => !covered.has(share));
}

/** Whether the allocations that were answered allow sending, or call for a new plan. */
export function grantedEnough(context: UploadContext): boolean {
  return mayBeginGrace(context) && (context.stale || isSecured(context));
}

export function beginGrace(context: UploadContext): UploadContext {
  const { now, roundStartedAt, terms } = context;
  const graceMs = Math.max(terms.timeoutMs * GRACE_TIMEOUT_PART, 2 * (now - roundStartedAt));
  return { ...context, graceUntil: now + Math.ceil(graceMs) };
}

/** Moves time on, and ends a grace that has run out. */
export function passTime(
  earlier: UploadContext,
  { time: now, suspendedMs }: Waited & { readonly time: number },
): UploadContext {
  const context = suspendedMs === undefined ? earlier : skipSuspension(earlier, suspendedMs);
  if (context.graceUntil === null || now < context.graceUntil) return { ...context, now };
  const open = context.open.map((request) => ({ ...request, overdue: true }));
  return { ...context, now, open, graceUntil: null };
}

/** Time during which the process was not running uses up neither patience nor a grace. */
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

/** Before giving up: ask every server, even those remembered as dead, and wait for each. */
export function askEveryone(context: UploadContext): UploadContext {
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
    awaited(context).length > 0
  );
}

function awaited({ open, servers }: UploadContext): OpenRequest[] {
  return open.filter(
    (request) =>
      !request.overdue &&
      !request.timedOut &&
      INFORMING.includes(request.op) &&
      !servers.some(({ id, outage }) => outage && id === request.server),
  );
}
