import type { OpenRequest, UploadContext } from './context.js';
import type { Failure, ServerRequest } from './requests.js';
import { serverBackoffMs } from './retry-policy.js';
import { blockWrites, updateReservations, type ServerView } from './server-view.js';
import { markUnreadable } from './verification.js';

/** A server gets no more shares after this many failed or lost writes without progress. */
const MAX_WRITE_FAILURES = 4;
/** An abort or a renewal is given up when its weighted failure count reaches this. */
export const MAX_CLEANUP_FAILURES = 3;

type TimedFailure = Failure & { readonly time: number };

/** Updates a server's view after a failed request. */
export function afterFailure(
  context: UploadContext,
  server: ServerView,
  request: OpenRequest,
  failure: TimedFailure,
): ServerView {
  if (failure.status === 'abandoned') {
    return updateReservations(server, sharesOfRequest(request), UNSURE);
  }
  switch (request.op) {
    case 'allocate':
      return blockAfterFailure(server, request.shares, failure);
    case 'append':
    case 'probe':
      return failure.status === 'full' || failure.status === 'permanent'
        ? blockAfterFailure(server, [request.share], failure)
        : requireNewListing(
            context,
            updateReservations(server, [request.share], UNSURE),
            request,
            failure,
          );
    case 'verify':
      // A second error from a server that still lists the share points at the share itself.
      return failure.status !== 'timeout' && server.writeFailures > 0
        ? markUnreadable(server, request.share)
        : requireNewListing(context, server, request, failure);
    case 'describe':
    case 'list':
      return requireNewListing(context, server, request, failure);
    case 'renew':
      return { ...server, renewFailures: server.renewFailures + weightOf(server, failure) };
    case 'abort': {
      const reservations = server.reservations.map((reservation) =>
        reservation.share === request.share
          ? { ...reservation, abortFailures: reservation.abortFailures + weightOf(server, failure) }
          : reservation,
      );
      return { ...server, reservations };
    }
    case 'read':
    case 'discard':
      return server;
  }
}

/** Counts a failed or lost write against a server. */
export function countWriteFailure(server: ServerView, message: string): ServerView {
  const counted = { ...server, writeFailures: server.writeFailures + 1 };
  if (counted.writeFailures < MAX_WRITE_FAILURES) return counted;
  return blockWrites(counted, {
    condition: 'error',
    message,
    isPermanent: false,
    dropsReservations: true,
  });
}

export function hasTimedOut(server: ServerView): boolean {
  return server.outage?.condition === 'timed-out' || server.writeBlock?.condition === 'timed-out';
}

/** The shares whose reservations a request acts on. */
export function sharesOfRequest(request: ServerRequest): readonly number[] {
  if (request.op === 'allocate') return request.shares;
  const isOnReservation =
    request.op === 'append' || request.op === 'probe' || request.op === 'abort';
  return isOnReservation ? [request.share] : [];
}

const UNSURE = { status: 'unsure' } as const;

/** Blocks writes to a server. The failed request may have reserved space, so that is released. */
function blockAfterFailure(
  server: ServerView,
  shares: readonly number[],
  failure: Failure,
): ServerView {
  const { status, message } = failure;
  return blockWrites(updateReservations(server, shares, { status: 'needless' }), {
    condition: status === 'full' ? 'full' : status === 'timeout' ? 'timed-out' : 'error',
    message,
    isPermanent: status === 'full' || status === 'permanent',
    dropsReservations: false,
  });
}

/**
 * Requires a new listing from a server: at once after one transient error, else after a back-off.
 */
function requireNewListing(
  context: UploadContext,
  server: ServerView,
  request: OpenRequest,
  { status, message, time, jitter }: TimedFailure,
): ServerView {
  // Requests that were open at the same time fail together, and count as one fault.
  const isNewFault = request.attempt > server.faults;
  const faults = server.faults + (isNewFault ? 1 : 0);
  const counted = isNewFault && request.op !== 'list' ? countWriteFailure(server, message) : server;
  const unlisted = { ...counted, faults, listed: false };
  const delayMs = serverBackoffMs(Math.max(0, faults - 2), jitter);

  if (status === 'timeout') {
    const retryAt = time + Math.max(delayMs, context.terms.timeoutMs);
    return { ...unlisted, outage: { condition: 'timed-out', message, retryAt } };
  }
  if (status === 'transient' && faults < 2) return unlisted;
  const retryAt = status === 'permanent' ? null : time + delayMs;
  return { ...unlisted, outage: { condition: 'error', message, retryAt } };
}

/** How much a failure adds to a cleanup's count. Time-outs and permanent errors end it sooner. */
function weightOf(server: ServerView, { status }: Failure): number {
  if (status === 'transient') return 1;
  return status === 'timeout' && !hasTimedOut(server) ? 2 : MAX_CLEANUP_FAILURES;
}
