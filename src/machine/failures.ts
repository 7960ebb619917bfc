import type { OpenRequest, UploadContext } from './context.js';
import { serverBackoffMs } from './retry-policy.js';
import type { Failure, ServerRequest } from './requests.js';
import { close, markSlots, type ServerView } from './server-view.js';
import { markUnreadable } from './verification.js';

/** A server that answers, but fails or loses so many writes running, is given up. */
const MAX_SETBACKS = 4;
/** A request that only tidies up is given up at this count of failures. */
export const MAX_CLEANUP_FAILURES = 3;

type TimedFailure = Failure & { readonly time: number };

/** What a request that gave no result says of its server. */
export function afterFailure(
  context: UploadContext,
  server: ServerView,
  request: OpenRequest,
  failure: TimedFailure,
): ServerView {
  if (failure.status === 'abandoned') return markSlots(server, sharesOf(request), UNSURE);
  switch (request.op) {
    case 'allocate':
      return refuse(server, request.shares, failure);
    case 'append':
    case 'probe':
      return failure.status === 'full' || failure.status === 'permanent'
        ? refuse(server, [request.share], failure)
        : doubt(context, markSlots(server, [request.share], UNSURE), request, failure);
    case 'verify':
      // A second error from a server that still lists the share points at the share itself.
      return failure.status !== 'timeout' && server.setbacks > 0
        ? markUnreadable(server, request.share)
        : doubt(context, server, request, failure);
    case 'describe':
    case 'list':
      return doubt(context, server, request, failure);
    case 'renew':
      return { ...server, renewFailures: server.renewFailures + weightOf(server, failure) };
    case 'abort': {
      const slots = server.slots.map((slot) =>
        slot.share === request.share
          ? { ...slot, abortFailures: slot.abortFailures + weightOf(server, failure) }
          : slot,
      );
      return { ...server, slots };
    }
    case 'read':
    case 'discard':
      return server;
  }
}

/** Counts a failed or lost write against a server. */
export function setBack(server: ServerView, message: string): ServerView {
  const counted = { ...server, setbacks: server.setbacks + 1 };
  if (counted.setbacks < MAX_SETBACKS) return counted;
  return close(counted, { condition: 'error', message, lasting: false, dropsSlots: true });
}

export function hasTimedOut(server: ServerView): boolean {
  return server.outage?.condition === 'timed-out' || server.closure?.condition === 'timed-out';
}

/** The shares whose slots a request acts on. */
export function sharesOf(request: ServerRequest): readonly number[] {
  if (request.op === 'allocate') return request.shares;
  const onSlot = request.op === 'append' || request.op === 'probe' || request.op === 'abort';
  return onSlot ? [request.share] : [];
}

const UNSURE = { status: 'unsure' } as const;

/** It takes no more shares. The failed request may have reserved room, so that is released. */
function refuse(server: ServerView, shares: readonly number[], failure: Failure): ServerView {
  const { status, message } = failure;
  return close(markSlots(server, shares, { status: 'needless' }), {
    condition: status === 'full' ? 'full' : status === 'timeout' ? 'timed-out' : 'error',
    message,
    lasting: status === 'full' || status === 'permanent',
    dropsSlots: false,
  });
}

/** It must say again what it holds: at once after a single error, and otherwise after a while. */
function doubt(
  context: UploadContext,
  server: ServerView,
  request: OpenRequest,
  { status, message, time, jitter }: TimedFailure,
): ServerView {
  // Requests that were under way together fail together, and count as one fault.
  const isNews = request.attempt > server.faults;
  const faults = server.faults + (isNews ? 1 : 0);
  const counted = isNews && request.op !== 'list' ? setBack(server, message) : server;
  const doubted = { ...counted, faults, listed: false };
  const delayMs = serverBackoffMs(Math.max(0, faults - 2), jitter);

  if (status === 'timeout') {
    const retryAt = time + Math.max(delayMs, context.terms.timeoutMs);
    return { ...doubted, outage: { condition: 'timed-out', message, retryAt } };
  }
  if (status === 'transient' && faults < 2) return doubted;
  const retryAt = status === 'permanent' ? null : time + delayMs;
  return { ...doubted, outage: { condition: 'error', message, retryAt } };
}

/** A time-out is costly to repeat, and a permanent error pointless. */
function weightOf(server: ServerView, { status }: Failure): number {
  if (status === 'transient') return 1;
  return status === 'timeout' && !hasTimedOut(server) ? 2 : MAX_CLEANUP_FAILURES;
}
