import { INITIAL_CONTEXT, isPlanned, type UploadContext } from './context.js';
import { dueAborts, hasPendingChecks, owesRenewal } from './due-requests.js';
import type { Asked, Pacing, Planned, Prepared, Requested, SentRequest } from './events.js';
import { isRecoverable } from './layouts.js';
import { carryWait, hasPatience } from './retry-policy.js';
import {
  dropSlots,
  freshView,
  isReachable,
  liveSlots,
  mayRecover,
  type ServerView,
  type ShareReservation,
} from './server-view.js';
import { wavesAfterBreak } from './waves.js';

/* The steps of an upload's main course: from its request, through each plan, to its release. */

export function applyRequested({
  goal,
  terms,
  corrupt,
  unusable = [],
  verify,
}: Requested): UploadContext {
  const bad = [
    ...corrupt.map(({ server, share }) => ({ server, share, reported: false })),
    ...unusable.map(({ server, share }) => ({ server, share, reported: true })),
  ];
  return { ...INITIAL_CONTEXT, goal, terms, corrupt: bad, verify: verify ? 'content' : null };
}

export function applyPrepared(context: UploadContext, event: Prepared): UploadContext {
  const earlier = new Map(context.servers.map((server) => [server.id, server]));
  const servers = event.servers.map((ranked) => freshView(ranked, earlier.get(ranked.id)));
  const gone = context.servers.filter(
    ({ id, slots }) => slots.length > 0 && !servers.some((server) => server.id === id),
  );
  return {
    ...context,
    size: event.size,
    storageIndex: event.storageIndex,
    shareBytes: event.shareBytes,
    // A repair has its cap, and checks what it rebuilds against it.
    encoded: context.goal === 'repair',
    ...verificationAtStart(context, event),
    servers,
    departed: [...context.departed, ...gone.map(({ id }) => id)],
  };
}

/** An upload verifies corrupt shares again, because they may have been replaced meanwhile. */
function verificationAtStart(
  { goal, corrupt, verify: earlier }: UploadContext,
  { verify }: Prepared,
): Pick<UploadContext, 'verify' | 'corrupt' | 'mayDiscardEarly'> {
  if (goal === 'repair') return { verify: verify ?? null, corrupt, mayDiscardEarly: false };
  const depth = earlier === 'content' || corrupt.length > 0 ? 'content' : (verify ?? null);
  return { verify: depth, corrupt: [], mayDiscardEarly: false };
}

export function applyAsked(context: UploadContext, { requests }: Asked): UploadContext {
  const servers = context.servers.map((server) =>
    requests.reduce((view, sent) => (sent.server === view.id ? intend(view, sent) : view), server),
  );
  const lastRequest = requests.at(-1)?.request ?? context.lastRequest;
  return { ...context, servers, lastRequest, open: [...context.open, ...requests] };
}

function intend(server: ServerView, request: SentRequest): ServerView {
  if (request.op === 'list') return { ...server, fresh: [] };
  if (request.op !== 'allocate') return server;
  const asked = request.shares.map((share): ShareReservation => ({
    share,
    status: 'asked',
    offset: 0,
    abortFailures: 0,
  }));
  return { ...server, slots: [...dropSlots(server, request.shares).slots, ...asked] };
}

/** An upload needs a plan that meets every demand. A repair does its best with any. */
export function isWorthFollowing(
  context: UploadContext,
  planned: Planned & { readonly time: number },
): boolean {
  if (context.goal === 'upload') return planned.decision.shortfall === null;
  return isRecoverable(context) && !givesUpTooSoon(context, planned);
}

/**
 * An empty plan ends a repair, and with it the partial shares behind an outage. Those are worth a
 * wait if the file needs them, and a pause if nobody else takes them.
 */
function givesUpTooSoon(
  context: UploadContext,
  planned: Planned & { readonly time: number },
): boolean {
  const { decision } = planned;
  const stalled = context.servers
    .filter(mayRecover)
    .flatMap(liveSlots)
    .filter(({ offset }) => offset > 0);
  if (decision.uploads.length > 0 || stalled.length === 0) return false;
  if (stalled.some(({ share }) => decision.homeless.includes(share))) return true;
  return decision.shortfall !== null && hasPatience(context, planned);
}

/** A slot is needless only if the plan knew of it: one behind an outage may yet be of use. */
export function adoptPlan(earlier: UploadContext, { decision }: Planned): UploadContext {
  const context = { ...earlier, plan: decision.uploads, plannedHappiness: decision.happiness };
  const servers = context.servers.map((server) =>
    isReachable(server)
      ? giveUp(server, (slot) => !isPlanned(context, server.id, slot.share))
      : server,
  );
  return { ...context, servers, stale: false, thorough: false };
}

export function beginSending(context: UploadContext): UploadContext {
  const waves = context.sending ? context.waves : { ...context.waves, measuredSince: context.now };
  return { ...context, sending: true, waves, graceUntil: null };
}

/** How many planned shares no server has confirmed yet. */
export function unsentShares({ plan, servers }: UploadContext): number {
  const isConfirmed = (id: string, share: number): boolean =>
    servers.some(
      (server) => server.id === id && isReachable(server) && server.holds.includes(share),
    );
  return plan.filter(({ server, share }) => !isConfirmed(server, share)).length;
}

export function isCarriedOut(context: UploadContext): boolean {
  return (
    context.encoded &&
    unsentShares(context) === 0 &&
    !context.servers.some(owesRenewal) &&
    !hasPendingChecks(context)
  );
}

export function beginRelease(context: UploadContext): UploadContext {
  const servers = context.servers.map((server) => giveUp(server, () => true));
  return { ...context, servers, sending: false, graceUntil: null, waitUntil: null };
}

export function isReleased(context: UploadContext, ending: UploadContext['ending']): boolean {
  if (context.ending !== ending) return false;
  return context.open.length === 0 && dueAborts(context, context.servers).length === 0;
}

function giveUp(server: ServerView, isNeedless: (slot: ShareReservation) => boolean): ServerView {
  if (!server.slots.some(isNeedless)) return server;
  const slots = server.slots.map((slot): ShareReservation =>
    isNeedless(slot) ? { ...slot, status: 'needless', abortFailures: 0 } : slot,
  );
  return { ...server, slots };
}

/** A new process trusts nothing that an earlier one heard, not even a proof of success. */
export function applyResumed(context: UploadContext, now: number, pacing: Pacing): UploadContext {
  const ending = context.ending === 'succeed' ? null : context.ending;
  return {
    ...context,
    now,
    terms: { ...context.terms, ...pacing },
    open: [],
    plan: [],
    plannedHappiness: 0,
    thorough: false,
    sending: false,
    graceUntil: null,
    waitUntil: carryWait(context, now),
    waves: wavesAfterBreak(context),
    ending,
    problem: ending === null ? null : context.problem,
  };
}

/** A pause ends any wait, and whoever resumes the upload has the whole of its patience. */
export function applyPaused(context: UploadContext): UploadContext {
  return { ...context, sending: false, waitUntil: null, waits: 0, stuckSince: null };
}
