import { mergeObjects } from '../base/merge-objects.js';
import type { Placement } from '../placement/layout.js';
import type { UploadContext } from './context.js';
import { unsentShares } from './actions.js';
import {
  serversToRetry,
  dueAborts,
  dueAllocations,
  dueQueries,
  dueRenewals,
  isBusy,
  isFutile,
} from './due-requests.js';
import type { SentRequest } from './events.js';
import { hasTimedOut, sharesOf } from './failures.js';
import type { MachineSnapshot } from './fold.js';
import type { ServerRequest } from './requests.js';
import { isReachable } from './server-view.js';
import { currentWave } from './waves.js';

/** What an upload has yet to do. It follows from the state alone, so resuming needs no more. */
export interface PendingWork {
  /** Work on this machine. */
  readonly task: 'prepare' | 'plan' | 'encode' | null;
  readonly requests: readonly ServerRequest[];
  /** Writes to begin. Their length is the sender's choice. */
  readonly writes: readonly DueWrite[];
  /** The shares that are advancing, whether or not a write is open. */
  readonly streams: readonly Placement[];
  /** Open requests to stop waiting for. */
  readonly abandon: readonly number[];
  /** When the chart wants a `waited` event. */
  readonly wakeAt: number | null;
}

export interface DueWrite extends Placement {
  readonly offset: number;
}

const NOTHING: PendingWork = {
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
      return { ...NOTHING, task: 'prepare' };
    case 'place':
      return { ...NOTHING, task: 'plan' };
    case 'query':
      return upkeep(context, [], context.graceUntil);
    case 'retry':
      return upkeep(context, [], context.waitUntil ?? 0);
    case 'allocate':
      return upkeep(context, reservations(context), context.graceUntil);
    case 'transfer': {
      const task = !context.encoded && unsentShares(context) === 0 ? 'encode' : null;
      return { ...upkeep(context, reservations(context), null), task };
    }
    case 'release':
      return release(context);
    case 'pause':
    case 'succeed':
    case 'fail':
    case 'cancel':
      return NOTHING;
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
    const hopeless = request.op === 'abort' && server && hasTimedOut(server);
    return mergeObjects(request, {
      request: context.lastRequest + index + 1,
      attempt: (server?.faults ?? 0) + 1,
      timeoutMs: hopeless ? lateReplyGraceMs(timeoutMs) : timeoutMs,
    });
  });
}

/** The further time given to a server that has timed out: for a late grant, or for an abort. */
export function lateReplyGraceMs(timeoutMs: number): number {
  return Math.ceil(timeoutMs / 3);
}

function reservations(context: UploadContext): ServerRequest[] {
  const allocations = dueAllocations(context);
  return [...allocations, ...dueRenewals(context, allocations)];
}

/** What goes on in every working state: learning, sending, and giving back what is needless. */
function upkeep(
  context: UploadContext,
  own: ServerRequest[],
  deadline: number | null,
): PendingWork {
  // A needless slot that is wanted again is taken up, for an abort could undo its allocation.
  const aborts = dueAborts(context, context.servers.filter(isReachable)).filter(
    (abort) => !own.some((other) => isOnSameSlot(other, abort)),
  );
  const requests = [...dueQueries(context), ...own, ...aborts];
  let wakeAt = deadline;
  for (const { server, retryAt } of serversToRetry(context)) {
    if (retryAt <= context.now) requests.push({ server, op: 'list' });
    else wakeAt = Math.min(wakeAt ?? retryAt, retryAt);
  }
  const streams = (context.sending ? currentWave(context) : []).map(({ server, slot }) => ({
    server: server.id,
    share: slot.share,
    offset: slot.offset,
  }));
  const writes = streams.filter(({ server, share }) => !isBusy(context, server, share));
  const abandon = context.open
    .filter((open) => open.op === 'append' && isFutile(context, open.server, open.share))
    .map(({ request }) => request);
  return { task: null, requests, writes, streams, abandon, wakeAt };
}

/** An open allocation is waited for, since an abort that overtook it would free nothing. */
function release(context: UploadContext): PendingWork {
  const abandon = context.open
    .filter(({ op }) => op !== 'allocate' && op !== 'abort')
    .map(({ request }) => request);
  return { ...NOTHING, requests: dueAborts(context, context.servers), abandon };
}

function isOnSameSlot(left: ServerRequest, right: ServerRequest): boolean {
  return left.server === right.server && sharesOf(left).some((s) => sharesOf(right).includes(s));
}
