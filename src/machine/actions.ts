import { INITIAL_CONTEXT, isPlanned, type UploadContext } from './context.js';
import { dueAborts, hasPendingChecks, needsRenewal } from './due-requests.js';
import type { Asked, Resumed, Planned, Prepared, Requested, SentRequest } from './events.js';
import { isRecoverable } from './layouts.js';
import { waitAfterResume, hasPatience } from './retry-policy.js';
import {
  dropReservations,
  initialView,
  isReachable,
  liveReservations,
  mayRecover,
  type ServerView,
  type ShareReservation,
} from './server-view.js';
import { wavesAfterResume } from './waves.js';

/* The state machine's actions and guards for the main path: request, plan, send and release. */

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
  const servers = event.servers.map((ranked) => initialView(ranked, earlier.get(ranked.id)));
  const gone = context.servers.filter(
    ({ id, reservations }) =>
      reservations.length > 0 && !servers.some((server) => server.id === id),
  );
  return {
    ...context,
    size: event.size,
    storageIndex: event.storageIndex,
    shareBytes: event.shareBytes,
    // A repair already has the cap, and checks the rebuilt shares against it.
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
    requests.reduce(
      (view, sent) => (sent.server === view.id ? recordRequest(view, sent) : view),
      server,
    ),
  );
  const lastRequest = requests.at(-1)?.request ?? context.lastRequest;
  return { ...context, servers, lastRequest, open: [...context.open, ...requests] };
}

function recordRequest(server: ServerView, request: SentRequest): ServerView {
  if (request.op === 'list') return { ...server, fresh: [] };
  if (request.op !== 'allocate') return server;
  const asked = request.shares.map((share): ShareReservation => ({
    share,
    status: 'asked',
    offset: 0,
    abortFailures: 0,
  }));
  return {
    ...server,
    reservations: [...dropReservations(server, request.shares).reservations, ...asked],
  };
}

/** An upload accepts only a plan without a shortfall. A repair accepts the best plan available. */
export function isPlanAcceptable(
  context: UploadContext,
  planned: Planned & { readonly time: number },
): boolean {
  if (context.goal === 'upload') return planned.decision.shortfall === null;
  return isRecoverable(context) && !abandonsPartialShares(context, planned);
}

/**
 * Whether accepting an empty plan would make a repair abandon partial shares on servers that are
 * offline. It waits for those servers if the file needs the shares, and pauses if no other server
 * takes them.
 */
function abandonsPartialShares(
  context: UploadContext,
  planned: Planned & { readonly time: number },
): boolean {
  const { decision } = planned;
  const stalled = context.servers
    .filter(mayRecover)
    .flatMap(liveReservations)
    .filter(({ offset }) => offset > 0);
  if (decision.uploads.length > 0 || stalled.length === 0) return false;
  if (stalled.some(({ share }) => decision.homeless.includes(share))) return true;
  return decision.shortfall !== null && hasPatience(context, planned);
}

/**
 * Adopts a plan, and marks the reservations that it does not use for release. Reservations on
 * unreachable servers are kept, because the plan did not consider them.
 */
export function adoptPlan(earlier: UploadContext, { decision }: Planned): UploadContext {
  const context = { ...earlier, plan: decision.uploads, plannedHappiness: decision.happiness };
  const servers = context.servers.map((server) =>
    isReachable(server)
      ? markForRelease(server, (reservation) => !isPlanned(context, server.id, reservation.share))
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

export function isPlanComplete(context: UploadContext): boolean {
  return (
    context.encoded &&
    unsentShares(context) === 0 &&
    !context.servers.some(needsRenewal) &&
    !hasPendingChecks(context)
  );
}

export function beginRelease(context: UploadContext): UploadContext {
  const servers = context.servers.map((server) => markForRelease(server, () => true));
  return { ...context, servers, sending: false, graceUntil: null, waitUntil: null };
}

export function isReleased(context: UploadContext, ending: UploadContext['ending']): boolean {
  if (context.ending !== ending) return false;
  return context.open.length === 0 && dueAborts(context, context.servers).length === 0;
}

function markForRelease(
  server: ServerView,
  isNeedless: (reservation: ShareReservation) => boolean,
): ServerView {
  if (!server.reservations.some(isNeedless)) return server;
  const reservations = server.reservations.map((reservation): ShareReservation =>
    isNeedless(reservation)
      ? { ...reservation, status: 'needless', abortFailures: 0 }
      : reservation,
  );
  return { ...server, reservations };
}

/** Resets the context for a new process. It confirms everything again, even an earlier success. */
export function applyResumed(
  context: UploadContext,
  { time: now, pacing, resetsPatience }: Resumed & { readonly time: number },
): UploadContext {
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
    waitUntil: waitAfterResume(context, now),
    waves: wavesAfterResume(context),
    ...(resetsPatience && { waits: 0, stuckSince: null }),
    ending,
    problem: ending === null ? null : context.problem,
  };
}

/** Pausing ends any wait, and resets the patience for whoever resumes the upload. */
export function applyPaused(context: UploadContext): UploadContext {
  return { ...context, sending: false, waitUntil: null, waits: 0, stuckSince: null };
}
