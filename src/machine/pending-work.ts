import { mergeObjects } from '../base/merge-objects.js';
import type { Placement } from '../placement/layout.js';
import { unsentShares } from './actions.js';
import type { UploadContext } from './context.js';
import {
  dueAborts,
  dueAllocations,
  dueQueries,
  dueRenewals,
  isShareBusy,
  isWriteObsolete,
  serversToRetry,
} from './due-requests.js';
import type { SentRequest } from './events.js';
import { hasTimedOut, sharesOfRequest } from './failures.js';
import type { MachineSnapshot } from './fold.js';
import type { ServerRequest } from './requests.js';
import { isReachable } from './server-view.js';
import { currentWave } from './waves.js';

/**
 * The work that an upload has yet to do. It depends only on the state, so resuming needs nothing
 * else.
 */
export interface PendingWork {
  /** Work on this machine. */
  readonly task: 'prepare' | 'plan' | 'encode' | null;
  readonly requests: readonly ServerRequest[];
  /** Writes to begin. The sender chooses their lengths. */
  readonly writes: readonly DueWrite[];
  /** The shares in the current wave, whether or not a write is open for them. */
  readonly streams: readonly Placement[];
  /** Open requests to stop waiting for. */
  readonly abandon: readonly number[];
  /** When the state machine needs a `waited` event. */
  readonly wakeAt: number | null;
}

export interface DueWrite extends Placement {
  readonly offset: number;
}

const NO_WORK: PendingWork = {
  task: null,
  requests: [],
  writes: [],
  streams: [],
  abandon: [],
  wakeAt: null,
};

export function pendingWork({ state, context }: MachineSnapshot): PendingWork {
  switch (state) {
    case 'prepare':
      return { ...NO_WORK, task: 'prepare' };
    case 'place':
      return { ...NO_WORK, task: 'plan' };
    case 'query':
      return commonWork(context, [], context.graceUntil);
    case 'retry':
      return commonWork(context, [], context.waitUntil ?? 0);
    case 'allocate':
      return commonWork(context, dueAllocationsAndRenewals(context), context.graceUntil);
    case 'transfer': {
      const task = !context.encoded && unsentShares(context) === 0 ? 'encode' : null;
      return { ...commonWork(context, dueAllocationsAndRenewals(context), null), task };
    }
    case 'release':
      return release(context);
    case 'pause':
    case 'succeed':
    case 'fail':
    case 'cancel':
      return NO_WORK;
  }
}

/** Gives requests their numbers and deadlines, for an `asked` event. */
export function numberRequests(
  context: UploadContext,
  requests: readonly ServerRequest[],
): SentRequest[] {
  const { timeoutMs } = context.terms;
  return requests.map((request, index) => {
    const server = context.servers.find(({ id }) => id === request.server);
    const isAfterTimeout = request.op === 'abort' && server && hasTimedOut(server);
    return mergeObjects(request, {
      request: context.lastRequest + index + 1,
      attempt: (server?.faults ?? 0) + 1,
      timeoutMs: isAfterTimeout ? lateReplyGraceMs(timeoutMs) : timeoutMs,
    });
  });
}

/**
 * The extra time for a server that has timed out, to deliver a late grant or to answer an abort.
 */
export function lateReplyGraceMs(timeoutMs: number): number {
  return Math.ceil(timeoutMs / 3);
}

function dueAllocationsAndRenewals(context: UploadContext): ServerRequest[] {
  const allocations = dueAllocations(context);
  return [...allocations, ...dueRenewals(context, allocations)];
}

/** The work common to all active states: queries, writes, and aborts of unneeded reservations. */
function commonWork(
  context: UploadContext,
  own: ServerRequest[],
  deadline: number | null,
): PendingWork {
  // A share that is being allocated again is not aborted, because that could undo the allocation.
  const aborts = dueAborts(context, context.servers.filter(isReachable)).filter(
    (abort) => !own.some((other) => isOnSameShare(other, abort)),
  );
  const requests = [...dueQueries(context), ...own, ...aborts];
  let wakeAt = deadline;
  for (const { server, retryAt } of serversToRetry(context)) {
    if (retryAt <= context.now) requests.push({ server, op: 'list' });
    else wakeAt = Math.min(wakeAt ?? retryAt, retryAt);
  }
  const streams = (context.sending ? currentWave(context) : []).map(({ server, reservation }) => ({
    server: server.id,
    share: reservation.share,
    offset: reservation.offset,
  }));
  const writes = streams.filter(({ server, share }) => !isShareBusy(context, server, share));
  const abandon = context.open
    .filter((open) => open.op === 'append' && isWriteObsolete(context, open.server, open.share))
    .map(({ request }) => request);
  return { task: null, requests, writes, streams, abandon, wakeAt };
}

/**
 * The work of `release`. Open allocations are awaited, because an earlier abort would free nothing.
 */
function release(context: UploadContext): PendingWork {
  const abandon = context.open
    .filter(({ op }) => op !== 'allocate' && op !== 'abort')
    .map(({ request }) => request);
  return { ...NO_WORK, requests: dueAborts(context, context.servers), abandon };
}

function isOnSameShare(left: ServerRequest, right: ServerRequest): boolean {
  return (
    left.server === right.server &&
    sharesOfRequest(left).some((s) => sharesOfRequest(right).includes(s))
  );
}
