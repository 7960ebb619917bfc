import { invariant } from '../errors.js';
import { isPlanned, withServer, type OpenRequest, type UploadContext } from './context.js';
import type { Answered } from './events.js';
import { afterFailure, countWriteFailure, sharesOfRequest } from './failures.js';
import type { Success } from './requests.js';
import {
  addHoldings,
  blockWrites,
  dropReservations,
  union,
  updateReservations,
  type ServerView,
} from './server-view.js';
import { recordSpeed } from './slow-servers.js';
import { applyLengths, applyVerified, markUnusable, usableShares } from './verification.js';
import { recordLoss, recordSent } from './waves.js';

type TimedSuccess<Op> = Extract<Success, { op: Op }> & Answered & { readonly time: number };

/** Applies the outcome of a request, and marks the plan stale if the outcome invalidates it. */
export function applyAnswered(
  earlier: UploadContext,
  answer: Answered & { readonly time: number },
): UploadContext {
  const request = earlier.open.find((open) => open.request === answer.request);
  if (!request) return earlier;
  const server = earlier.servers.find(({ id }) => id === request.server);
  invariant(server, 'a request to go to a known server');

  const staysOpen = answer.status === 'timeout' && request.op === 'allocate';
  const open = earlier.open.filter((other) => other !== request);
  if (staysOpen) open.push({ ...request, timedOut: true });
  const context = { ...earlier, now: answer.time, open };

  const next =
    answer.status === 'ok'
      ? afterSuccess(context, server, request, answer)
      : request.op === 'verify' && answer.status === 'permanent'
        ? markUnusable(context, server, request.share)
        : withServer(context, afterFailure(context, server, request, answer));
  if (request.op === 'discard') return afterDiscard(next, request, answer);

  const after = next.servers.find(({ id }) => id === server.id) ?? server;
  return next.stale || !invalidatesPlan(next, server, after) ? next : { ...next, stale: true };
}

function afterSuccess(
  context: UploadContext,
  server: ServerView,
  request: OpenRequest,
  answer: TimedSuccess<Success['op']>,
): UploadContext {
  const shares = sharesOfRequest(request);
  switch (answer.op) {
    case 'describe': {
      const fits = answer.roomBytes === null || answer.roomBytes >= context.shareBytes;
      return withServer(context, { ...server, room: fits ? 'enough' : 'none' });
    }
    case 'list': {
      const listed = afterList(server, usableShares(context, server, answer.shares));
      return applyLengths(context, listed, answer);
    }
    case 'verify':
      return request.op === 'verify'
        ? applyVerified(context, server, request, answer.intact)
        : context;
    case 'allocate':
      return withServer(context, afterGrant(context, server, shares, answer));
    case 'probe':
      return afterProbe(context, server, shares, answer);
    case 'append':
      return request.op === 'append' ? afterAppend(context, server, request, answer) : context;
    case 'abort':
      return withServer(context, dropReservations(server, shares));
    case 'renew':
      return withServer(
        context,
        answer.held
          ? { ...server, renewedAt: answer.time }
          : { ...server, holds: [], verified: [] },
      );
    case 'read':
    case 'discard':
      return context;
  }
}

function afterList(server: ServerView, shares: readonly number[]): ServerView {
  const holds = union(shares, server.fresh);
  const refused = server.writeBlock?.refused;
  // A refusal of a share that the server now holds did not mean that the server is full.
  const writeBlock = refused !== undefined && holds.includes(refused) ? null : server.writeBlock;
  // Another uploader may have completed a share for which we have a reservation.
  const marked = updateReservations(server, holds, NEEDLESS);
  const verified = server.verified.filter((share) => holds.includes(share));
  return { ...marked, holds, verified, writeBlock, listed: true, outage: null };
}

function afterGrant(
  context: UploadContext,
  server: ServerView,
  asked: readonly number[],
  answer: TimedSuccess<'allocate'>,
): ServerView {
  const granted = asked.filter((share) => answer.allocated.includes(share));
  const held = usableShares(context, server, answer.alreadyHave);
  const refused = updateReservations(server, asked, { status: 'refused' });
  const opened = updateReservations(refused, granted, { status: 'open', offset: 0 });
  const known = addHoldings(
    updateReservations(opened, held, NEEDLESS),
    held.filter((share) => asked.includes(share)),
  );
  return { ...known, holds: union(known.holds, held), renewedAt: answer.time };
}

function afterProbe(
  context: UploadContext,
  server: ServerView,
  shares: readonly number[],
  { found, offset }: TimedSuccess<'probe'>,
): UploadContext {
  if (found === 'ours') {
    return withServer(context, updateReservations(server, shares, { status: 'open', offset }));
  }
  const reservation = server.reservations.find(({ share }) => shares.includes(share));
  const without = dropReservations(server, shares);
  if (found === 'foreign') {
    return withServer(context, { ...without, foreign: union(server.foreign, shares) });
  }
  if (reservation?.status !== 'refused') {
    return recordLoss(withServer(context, without), reservation?.offset ?? 0);
  }
  return withServer(context, { ...afterRefusal(without, reservation.share), listed: false });
}

/**
 * Handles an allocation that was refused for no visible reason. Only a second one marks the server
 * as full, because a partial share that expired before its probe looks the same.
 */
function afterRefusal(server: ServerView, share: number): ServerView {
  if (!server.hasRefused) {
    const others = server.reservations
      .filter(({ status }) => status === 'refused')
      .map((s) => s.share);
    return { ...updateReservations(server, others, { status: 'unsure' }), hasRefused: true };
  }
  return blockWrites(server, {
    condition: 'full',
    message: 'it granted no room',
    isPermanent: true,
    dropsReservations: false,
    refused: share,
  });
}

function afterAppend(
  context: UploadContext,
  server: ServerView,
  { share, offset, length }: Extract<OpenRequest, { offset: number }>,
  answer: TimedSuccess<'append'>,
): UploadContext {
  if (answer.outcome === 'gone') {
    const lost = countWriteFailure(
      dropReservations(server, [share]),
      'it keeps losing partial shares',
    );
    return withServer(context, { ...lost, listed: false });
  }
  const complete = answer.outcome === 'complete';
  if (!complete && offset + length >= context.shareBytes) {
    const unfinished = updateReservations(server, [share], { status: 'unsure' });
    return withServer(context, countWriteFailure(unfinished, 'it does not complete a share'));
  }
  const written = complete
    ? { ...addHoldings(server, [share]), verified: union(server.verified, [share]) }
    : updateReservations(server, [share], { offset: offset + length });
  const counted = { ...context, completedShares: context.completedShares + (complete ? 1 : 0) };
  return recordProgress(recordSent(counted, server, answer), recordSpeed(context, written, answer));
}

/**
 * If a server holds more bytes than ever before, resets its error counts and the upload's patience.
 */
function recordProgress(context: UploadContext, server: ServerView): UploadContext {
  const bytes = server.reservations.reduce(
    (sum, reservation) => sum + reservation.offset,
    server.holds.length * context.shareBytes,
  );
  if (bytes <= server.peakBytes) return withServer(context, server);
  const reset = { ...server, peakBytes: bytes, faults: 0, writeFailures: 0 };
  return withServer({ ...context, waits: 0, stuckSince: null }, reset);
}

function afterDiscard(
  context: UploadContext,
  request: { readonly server: string; readonly share: number },
  answer: Answered,
): UploadContext {
  if (answer.status === 'abandoned') return context;
  const removed = answer.status === 'ok' && answer.op === 'discard' && answer.removed;
  const corrupt = context.corrupt.flatMap((bad) => {
    if (bad.server !== request.server || bad.share !== request.share) return [bad];
    return removed ? [] : [{ ...bad, reported: true }];
  });
  return { ...context, corrupt, stale: true };
}

/** Whether a server's state changed in a way that the current plan did not intend. */
function invalidatesPlan(context: UploadContext, before: ServerView, after: ServerView): boolean {
  const planned = (share: number): boolean => isPlanned(context, after.id, share);
  const hasReservation = (share: number): boolean =>
    after.reservations.some((reservation) => reservation.share === share);
  return (
    (after.listed && !before.listed) ||
    (after.outage === null) !== (before.outage === null) ||
    after.writeBlock !== before.writeBlock ||
    after.room !== before.room ||
    after.foreign !== before.foreign ||
    before.holds.some((share) => !after.holds.includes(share)) ||
    after.holds.some((share) => !before.holds.includes(share) && !planned(share)) ||
    before.reservations.some(
      ({ share }) => planned(share) && !hasReservation(share) && !after.holds.includes(share),
    )
  );
}

const NEEDLESS = { status: 'needless' } as const;
