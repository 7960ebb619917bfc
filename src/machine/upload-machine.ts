import { assign, setup } from 'xstate';
import { invariant } from '../errors.js';
import { applyAnswered } from './answers.js';
import { INITIAL_CONTEXT, type UploadContext } from './context.js';
import * as actions from './actions.js';
import type { UploadEvent } from './events.js';
import { asPause, explainShortfall } from './explain.js';
import { confirmedVerdict, grantsMeetTerms, placementInput } from './layouts.js';
import * as retryPolicy from './retry-policy.js';
import * as rounds from './rounds.js';

/** Raise this whenever the context's shape or meaning changes: stored snapshots are then unused. */
export const CHART_VERSION = 3;

type EventOf<Type> = Extract<UploadEvent, { type: Type }>;
interface Step {
  readonly context: UploadContext;
  readonly event: UploadEvent;
}

/** Adapts a function of the context and one type of event to XState's signature. */
function on<Type extends UploadEvent['type'], Result>(
  type: Type,
  use: (context: UploadContext, event: EventOf<Type>) => Result,
): (step: Step) => Result {
  const matches = (event: UploadEvent): event is EventOf<Type> => event.type === type;
  return ({ context, event }) => {
    invariant(matches(event), `a "${type}" event`);
    return use(context, event);
  };
}

function always<Result>(use: (context: UploadContext) => Result): (step: Step) => Result {
  return ({ context }) => use(context);
}

const machineSetup = setup({
  types: { context: {} as UploadContext, events: {} as UploadEvent },
  guards: {
    fitsInCap: on('prepared', (_, { storageIndex }) => storageIndex === null),
    isWaiting: always(({ waitUntil }) => waitUntil !== null),
    waitIsOver: on('waited', ({ waitUntil }, { time }) => time >= (waitUntil ?? time)),
    allAnswered: always(rounds.isQueried),
    enoughAnswered: always(rounds.enoughAnswered),
    planIsGood: on('planned', actions.isPlanAcceptable),
    someNotQueried: always((context) => !rounds.isQueried(rounds.queryAllServers(context))),
    discardWouldHelp: on(
      'planned',
      ({ mayDiscardEarly }, { needsDiscard }) => needsDiscard === true && !mayDiscardEarly,
    ),
    worthWaiting: on(
      'planned',
      (context, event) =>
        retryPolicy.waitingMayHelp(context) && retryPolicy.hasPatience(context, event),
    ),
    worthResuming: on(
      'planned',
      (context, event) =>
        retryPolicy.waitingMayHelp(context) && retryPolicy.hasProgressToLose(context, event),
    ),
    allocationsInvalidatePlan: always((context) => context.stale && rounds.isAllocated(context)),
    roomIsSecured: always((context) => rounds.isAllocated(context) && grantsMeetTerms(context)),
    enoughGranted: always(rounds.enoughGranted),
    planIsStale: always(({ stale }) => stale),
    happinessIsProven: always(
      (context) => actions.isPlanComplete(context) && confirmedVerdict(context).shortfall === null,
    ),
    repairPlanIsComplete: always(
      (context) => context.goal === 'repair' && actions.isPlanComplete(context),
    ),
    isTransientFault: on('faulted', (context, { problem }) =>
      retryPolicy.isTransientFault(context, problem),
    ),
    isGivingUp: always(({ ending }) => ending === 'fail' || ending === 'cancel'),
    releasedToSucceed: always((context) => actions.isReleased(context, 'succeed')),
    releasedToFail: always((context) => actions.isReleased(context, 'fail')),
    releasedToCancel: always((context) => actions.isReleased(context, 'cancel')),
  },
  actions: {
    applyRequested: assign(on('requested', (_, event) => actions.applyRequested(event))),
    applyPrepared: assign(
      on('prepared', (context, event) =>
        actions.applyPrepared({ ...context, now: event.time }, event),
      ),
    ),
    applyAsked: assign(on('asked', actions.applyAsked)),
    applyAnswered: assign(on('answered', applyAnswered)),
    applyEncoded: assign({ encoded: true }),
    applyResumed: assign(on('resumed', actions.applyResumed)),
    passTime: assign(on('waited', rounds.passTime)),
    beginRound: assign(always(rounds.beginRound)),
    beginGrace: assign(always(rounds.beginGrace)),
    queryAllServers: assign(always(rounds.queryAllServers)),
    allowEarlyDiscard: assign({ mayDiscardEarly: true }),
    adoptPlan: assign(on('planned', actions.adoptPlan)),
    beginWait: assign(
      on('planned', (context, { time, jitter }) => retryPolicy.beginWait(context, time, jitter)),
    ),
    endWait: assign(always(retryPolicy.endWait)),
    beginSending: assign(always(actions.beginSending)),
    beginRelease: assign(always(actions.beginRelease)),
    applyPaused: assign(always(actions.applyPaused)),
    recordFault: assign(on('faulted', (_, { problem }) => ({ problem }))),
    recordOutage: assign(
      on('planned', (context, { input, decision }) => ({
        problem: asPause(explainShortfall(context, input, decision)),
      })),
    ),
    toSucceed: assign({ ending: 'succeed' }),
    toCancel: assign({
      ending: 'cancel',
      problem: { code: 'CANCELLED', message: 'The upload was cancelled.' },
    }),
    toFailOnFault: assign(on('faulted', (_, { problem }) => ({ ending: 'fail', problem }))),
    toFailOnPlan: assign(
      on('planned', (context, { input, decision }) => ({
        ending: 'fail',
        problem: explainShortfall(context, input, decision),
      })),
    ),
    toFailOnShares: assign(({ context }) => ({
      ending: 'fail',
      problem: explainShortfall(context, placementInput(context), confirmedVerdict(context)),
    })),
  },
});

/**
 * The state machine of an upload or a repair. Every rule for retrying, giving up and succeeding is
 * a transition here. It is used as a pure reducer, and `pendingWork` says what each state must do.
 */
export const uploadMachine = machineSetup.createMachine({
  id: 'upload',
  context: INITIAL_CONTEXT,
  initial: 'prepare',

  // These apply in every unfinished state, so that shares keep flowing while a new plan is made.
  on: {
    asked: { actions: 'applyAsked' },
    answered: { actions: 'applyAnswered' },
    encoded: { actions: 'applyEncoded' },
    waited: { actions: 'passTime' },
    paused: '.pause',
    resumed: [
      { guard: 'isGivingUp', target: '.release', actions: 'applyResumed' },
      { target: '.prepare', actions: 'applyResumed' },
    ],
    cancelled: { target: '.release', actions: 'toCancel' },
    faulted: [
      { guard: 'isTransientFault', target: '.pause', actions: 'recordFault' },
      { target: '.release', actions: 'toFailOnFault' },
    ],
  },

  states: {
    prepare: {
      on: {
        requested: { actions: 'applyRequested' },
        prepared: [
          { guard: 'fitsInCap', target: 'succeed', actions: 'applyPrepared' },
          { guard: 'isWaiting', target: 'retry', actions: 'applyPrepared' },
          { target: 'query', actions: 'applyPrepared' },
        ],
      },
    },

    query: {
      entry: 'beginRound',
      always: [
        { guard: 'allAnswered', target: 'place' },
        { guard: 'enoughAnswered', actions: 'beginGrace' },
      ],
    },

    place: {
      on: {
        planned: [
          { guard: 'planIsGood', target: 'allocate', actions: 'adoptPlan' },
          { guard: 'someNotQueried', target: 'query', actions: 'queryAllServers' },
          { guard: 'discardWouldHelp', target: 'query', actions: 'allowEarlyDiscard' },
          { guard: 'worthWaiting', target: 'retry', actions: 'beginWait' },
          { guard: 'worthResuming', target: 'pause', actions: 'recordOutage' },
          { target: 'release', actions: 'toFailOnPlan' },
        ],
      },
    },

    allocate: {
      entry: 'beginRound',
      always: [
        { guard: 'allocationsInvalidatePlan', target: 'retry' },
        { guard: 'roomIsSecured', target: 'transfer' },
        { guard: 'enoughGranted', actions: 'beginGrace' },
      ],
    },

    transfer: {
      entry: 'beginSending',
      always: [
        { guard: 'planIsStale', target: 'retry' },
        { guard: 'happinessIsProven', target: 'release', actions: 'toSucceed' },
        { guard: 'repairPlanIsComplete', target: 'release', actions: 'toFailOnShares' },
      ],
    },

    retry: {
      on: { waited: { guard: 'waitIsOver', target: 'query', actions: ['passTime', 'endWait'] } },
    },

    release: {
      entry: 'beginRelease',
      on: {
        // The first reason for giving up is kept.
        cancelled: { guard: 'isGivingUp' },
        faulted: {},
      },
      always: [
        { guard: 'releasedToSucceed', target: 'succeed' },
        { guard: 'releasedToCancel', target: 'cancel' },
        { guard: 'releasedToFail', target: 'fail' },
      ],
    },

    pause: { entry: 'applyPaused' },

    succeed: { type: 'final' },
    fail: { type: 'final' },
    cancel: { type: 'final' },
  },
});
