import { backoffMs } from '../base/backoff.js';
import type { UploadContext } from './context.js';
import type { Planned, Problem } from './events.js';
import { isReachable, mayRecover, type ServerView } from './server-view.js';

/** The back-off between retries of one server. */
const SERVER_BACKOFF = { firstMs: 500, maxMs: 30_000 };
/** The back-off between plans that fall short. */
const PLAN_BACKOFF = { firstMs: 500, maxMs: 8_000 };
/** An upload that has stored nothing waits at most this long before it fails. */
const SHORT_PATIENCE_MS = 5_000;

type TimedPlan = Planned & { readonly time: number };

export function serverBackoffMs(retries: number, jitter: number): number {
  return backoffMs(retries, jitter, SERVER_BACKOFF);
}

/** Whether the upload, or the batch that it belongs to, has stored anything. */
export function hasProgressToLose(context: UploadContext, planned?: Planned): boolean {
  return (
    planned?.batch !== undefined ||
    context.completedShares > 0 ||
    context.servers.some((server) =>
      server.reservations.some((reservation) => reservation.offset > 0),
    )
  );
}

export function waitingMayHelp(context: UploadContext): boolean {
  return context.servers.some(mayRecover);
}

/** Whether a fault on this machine should pause the upload rather than fail it. */
export function isTransientFault(context: UploadContext, { code }: Problem): boolean {
  if (code === 'NOT_REGISTERED' || code === 'EMPTY_GRID' || code === 'RESOURCE_LIMIT') return true;
  return (code === 'SOURCE_UNREADABLE' || code === 'UNRECOVERABLE') && hasProgressToLose(context);
}

/**
 * Whether the upload may keep waiting for servers. The time counts from the first plan that fell
 * short, and restarts with any progress. All files of a batch share one such period.
 */
export function hasPatience(context: UploadContext, planned: TimedPlan): boolean {
  const { patienceMs } = context.terms;
  if (planned.batch === 'stalled' && !hasProgressToLose(context)) return false;
  const allowedMs = hasProgressToLose(context, planned)
    ? patienceMs
    : Math.min(patienceMs, SHORT_PATIENCE_MS);
  return planned.time - (context.stuckSince ?? planned.time) < allowedMs;
}

export function beginWait(context: UploadContext, time: number, jitter: number): UploadContext {
  return {
    ...context,
    now: time,
    waitUntil: time + backoffMs(context.waits, jitter, PLAN_BACKOFF),
    waits: context.waits + 1,
    stuckSince: context.stuckSince ?? time,
  };
}

/** The end of a wait after a resume. It is capped, in case the clock was set back. */
export function waitAfterResume(context: UploadContext, time: number): number | null {
  return context.waitUntil === null ? null : Math.min(context.waitUntil, time + PLAN_BACKOFF.maxMs);
}

/** Ends a wait, and clears the errors of every server that may have recovered. */
export function endWait(context: UploadContext): UploadContext {
  if (context.waitUntil === null) return context;
  return {
    ...context,
    waitUntil: null,
    thorough: false,
    servers: context.servers.map(resetServerErrors),
  };
}

function resetServerErrors(server: ServerView): ServerView {
  if (!mayRecover(server)) return server;
  return {
    ...server,
    listed: isReachable(server) && server.foreign.length + server.unreadable.length === 0,
    outage: null,
    writeBlock: server.writeBlock?.isPermanent ? server.writeBlock : null,
    foreign: [],
    unreadable: [],
    writeFailures: 0,
    tolerated: server.tolerated || server.writeBlock?.condition === 'slow',
  };
}
