import { invariant } from '../errors.js';
import { isPlanned, withServer, type OpenRequest, type UploadContext } from './context.js';
import type { Answered } from './events.js';
import { afterFailure, setBack, sharesOf } from './failures.js';
import { noteSpeed } from './slow-servers.js';
import type { Success } from './requests.js';
import { addHoldings, close, dropSlots, markSlots, union, type ServerView } from './server-view.js';
import { applyLengths, applyVerified, markUnusable, usableShares } from './verification.js';
import { noteLoss, noteSent } from './waves.js';

type Answer<Op> = Extract<Success, { op: Op }> & Answered & { readonly time: number };

/** Takes in how a request ended, and notes whether the plan still stands. */
export function applyAnswered(
  earlier: UploadContext,
  answer: Answered & { readonly time: number },
): UploadContext {
  const request = earlier.open.find((open) => open.request === answer.request);
  if (!request) return earlier;
  const server = earlier.servers.find(({ id }) => id === request.server);
  invariant(server, 'a request to go to a known server');

  const lingers = answer.status === 'timeout' && request.op === 'allocate';
  const open = earlier.open.filter((other) => other !== request);
  if (lingers) open.push({ ...request, timedOut: true });
  const context = { ...earlier, now: answer.time, open };

  const next =
    answer.status === 'ok'
      ? afterSuccess(context, server, request, answer)
      : request.op === 'verify' && answer.status === 'permanent'
        ? markUnusable(context, server, request.share)
        : withServer(context, afterFailure(context, server, request, answer));
  if (request.op === 'discard') return afterDiscard(next, request, answer);

  const after = next.servers.find(({ id }) => id === server.id) ?? server;
  return next.stale || !upsetsPlan(next, server, after) ? next : { ...next, stale: true };
}

function afterSuccess(
  context: UploadContext,
  server: ServerView,
  request: OpenRequest,
  answer: Answer<Success['op']>,
): UploadContext {
  const shares = sharesOf(request);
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
      return withServer(context, dropSlots(server, shares));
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
  const refused = server.closure?.refused;
  // The share was refused because it was about to be complete, and that is not being full.
  const closure = refused !== undefined && holds.includes(refused) ? null : server.closure;
  // Somebody else may have completed a share that we have room reserved for.
  const marked = markSlots(server, holds, NEEDLESS);
  const verified = server.verified.filter((share) => holds.includes(share));
  return { ...marked, holds, verified, closure, listed: true, outage: null };
}

function afterGrant(
  context: UploadContext,
  server: ServerView,
  asked: readonly number[],
  answer: Answer<'allocate'>,
): ServerView {
  const granted = asked.filter((share) => answer.allocated.includes(share));
  const held = usableShares(context, server, answer.alreadyHave);
  const refused = markSlots(server, asked, { status: 'refused' });
  const opened = markSlots(refused, granted, { status: 'open', offset: 0 });
  const known = addHoldings(
    markSlots(opened, held, NEEDLESS),
    held.filter((share) => asked.includes(share)),
  );
  return { ...known, holds: union(known.holds, held), renewedAt: answer.time };
}

function afterProbe(
  context: UploadContext,
  server: ServerView,
  shares: readonly number[],
  { found, offset }: Answer<'probe'>,
): UploadContext {
  if (found === 'ours') {
    return withServer(context, markSlots(server, shares, { status: 'open', offset }));
  }
  const slot = server.slots.find(({ share }) => shares.includes(share));
  const without = dropSlots(server, shares);
  if (found === 'foreign') {
    return withServer(context, { ...without, foreign: union(server.foreign, shares) });
  }
  if (slot?.status !== 'refused') return noteLoss(withServer(context, without), slot?.offset ?? 0);
  return withServer(context, { ...afterRefusal(without, slot.share), listed: false });
}

/** A partial share that vanished before its probe looks like a lack of room, so that takes two. */
function afterRefusal(server: ServerView, share: number): ServerView {
  if (!server.hasRefused) {
    const others = server.slots.filter(({ status }) => status === 'refused').map((s) => s.share);
    return { ...markSlots(server, others, { status: 'unsure' }), hasRefused: true };
  }
  return close(server, {
    condition: 'full',
    message: 'it granted no room',
    lasting: true,
    dropsSlots: false,
    refused: share,
  });
}

function afterAppend(
  context: UploadContext,
  server: ServerView,
  { share, offset, length }: Extract<OpenRequest, { offset: number }>,
  answer: Answer<'append'>,
): UploadContext {
  if (answer.outcome === 'gone') {
    const lost = setBack(dropSlots(server, [share]), 'it keeps losing partial shares');
    return withServer(context, { ...lost, listed: false });
  }
  const complete = answer.outcome === 'complete';
  if (!complete && offset + length >= context.shareBytes) {
    const unfinished = markSlots(server, [share], { status: 'unsure' });
    return withServer(context, setBack(unfinished, 'it does not complete a share'));
  }
  const written = complete
    ? { ...addHoldings(server, [share]), verified: union(server.verified, [share]) }
    : markSlots(server, [share], { offset: offset + length });
  const counted = { ...context, completedShares: context.completedShares + (complete ? 1 : 0) };
  return noteProgress(noteSent(counted, server, answer), noteSpeed(context, written, answer));
}

/** Progress wipes a server's slate, and renews the upload's patience. */
function noteProgress(context: UploadContext, server: ServerView): UploadContext {
  const bytes = server.slots.reduce(
    (sum, slot) => sum + slot.offset,
    server.holds.length * context.shareBytes,
  );
  if (bytes <= server.peakBytes) return withServer(context, server);
  const forgiven = { ...server, peakBytes: bytes, faults: 0, setbacks: 0 };
  return withServer({ ...context, waits: 0, stuckSince: null }, forgiven);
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

/** Whether a server changed in any way but that of the plan being carried out. */
function upsetsPlan(context: UploadContext, before: ServerView, after: ServerView): boolean {
  const planned = (share: number): boolean => isPlanned(context, after.id, share);
  const hasSlot = (share: number): boolean => after.slots.some((slot) => slot.share === share);
  return (
    (after.listed && !before.listed) ||
    (after.outage === null) !== (before.outage === null) ||
    after.closure !== before.closure ||
    after.room !== before.room ||
    after.foreign !== before.foreign ||
    before.holds.some((share) => !after.holds.includes(share)) ||
    after.holds.some((share) => !before.holds.includes(share) && !planned(share)) ||
    before.slots.some(
      ({ share }) => planned(share) && !hasSlot(share) && !after.holds.includes(share),
    )
  );
}

const NEEDLESS = { status: 'needless' } as const;
