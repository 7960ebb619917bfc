import type { UploadContext } from './context.js';
import type { Problem } from './events.js';
import { isReachable, mayRecover, type ServerView } from './server-view.js';

const FIRST_BACK_OFF_MS = 500;
const MAX_BACK_OFF_MS = 30_000;
const MAX_WAIT_MS = 8_000;
/** An upload with nothing to lose gives its verdict soon. */
const SHORT_PATIENCE_MS = 5_000;

/** Doubles with each failure, and is spread over the upper half of its span. */
export function backOffMs(failures: number, jitter: number, mostMs = MAX_BACK_OFF_MS): number {
  const spanMs = Math.min(mostMs, FIRST_BACK_OFF_MS * 2 ** failures);
  return Math.round((spanMs * (1 + jitter)) / 2);
}

export function hasProgressToLose(context: UploadContext): boolean {
  return (
    context.completedShares > 0 ||
    context.servers.some((server) => server.slots.some((slot) => slot.offset > 0))
  );
}

export function waitingMayHelp(context: UploadContext): boolean {
  return context.servers.some(mayRecover);
}

/** Whether a fault on this machine is one to pause for, and not to give the upload up. */
export function isTransientFault(context: UploadContext, { code }: Problem): boolean {
  if (code === 'NOT_REGISTERED' || code === 'EMPTY_GRID') return true;
  return (code === 'SOURCE_UNREADABLE' || code === 'UNRECOVERABLE') && hasProgressToLose(context);
}

/** Patience runs from the first plan that fell short, and starts again with any progress. */
export function hasPatience(context: UploadContext, time: number): boolean {
  const { patienceMs } = context.terms;
  const allowedMs = hasProgressToLose(context)
    ? patienceMs
    : Math.min(patienceMs, SHORT_PATIENCE_MS);
  return time - (context.stuckSince ?? time) < allowedMs;
}

export function beginWait(context: UploadContext, time: number, jitter: number): UploadContext {
  return {
    ...context,
    now: time,
    waitUntil: time + backOffMs(context.waits, jitter, MAX_WAIT_MS),
    waits: context.waits + 1,
    stuckSince: context.stuckSince ?? time,
  };
}

/** A wait outlives a crash, but a clock that was set back does not stretch it. */
export function carryWait(context: UploadContext, time: number): number | null {
  return context.waitUntil === null ? null : Math.min(context.waitUntil, time + MAX_WAIT_MS);
}

/** After a wait, every server whose trouble may pass gets another chance. */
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
    listed: isReachable(server) && server.foreign.length === 0,
    outage: null,
    closure: server.closure?.lasting ? server.closure : null,
    foreign: [],
    setbacks: 0,
    tolerated: server.tolerated || server.closure?.condition === 'slow',
  };
}
