import type { Placement } from '../placement/layout.js';
import type { SentRequest, Terms } from './events.js';
import type { VerifyDepth } from './requests.js';
import type { ServerView } from './server-view.js';
import type { UploadProblem } from './summary.js';

/**
 * The state of an upload, folded from its events. It is plain JSON, without file data or secrets.
 */
export interface UploadContext {
  readonly goal: 'upload' | 'repair';
  readonly terms: Terms;
  /** The time of the last event. */
  readonly now: number;

  readonly size: number | null;
  readonly storageIndex: string | null;
  readonly shareBytes: number;
  /** The cap is known, and this process has checked the whole source. */
  readonly encoded: boolean;

  /** The servers, in this file's server order. */
  readonly servers: readonly ServerView[];
  /** Corrupt shares that are still on their servers. */
  readonly corrupt: readonly CorruptShare[];
  /** How to verify shares that this process did not send. Null only for events of schema 1. */
  readonly verify: VerifyDepth | null;
  /** Corrupt shares may be removed before the file is recoverable without them, to make room. */
  readonly mayDiscardEarly: boolean;
  /** Servers that left the grid while they had a reservation. */
  readonly departed: readonly string[];
  readonly open: readonly OpenRequest[];
  readonly lastRequest: number;

  /** The last plan that was accepted. */
  readonly plan: readonly Placement[];
  readonly plannedHappiness: number;
  /** An input of the last plan has changed, so a new plan is needed. */
  readonly stale: boolean;
  /** The current round asks every server, and waits for every answer. */
  readonly thorough: boolean;

  /** When the current round of queries or allocations began. */
  readonly roundStartedAt: number;
  /** When the current round stops waiting for slow servers. */
  readonly graceUntil: number | null;
  /** When the wait in `retry` ends. */
  readonly waitUntil: number | null;
  /** The number of waits since the last progress. `stuckSince` is when the first of them began. */
  readonly waits: number;
  readonly stuckSince: number | null;

  /** Shares are being sent. Sending continues while a new plan is made. */
  readonly sending: boolean;
  readonly completedShares: number;
  readonly waves: Waves;

  /** The final state that follows `release`. */
  readonly ending: 'succeed' | 'fail' | 'cancel' | null;
  readonly problem: UploadProblem | null;
}

export interface CorruptShare extends Placement {
  /** No discard is due: the server was told and kept the share, or the share must be left alone. */
  readonly reported: boolean;
}

export type OpenRequest = SentRequest & {
  /** Its round ended without waiting for the answer. */
  readonly overdue?: boolean;
  /** An allocation that timed out. It stays open, so that a late grant can be released. */
  readonly timedOut?: boolean;
};

/**
 * Measurements that size a wave: the set of shares that are sent at the same time. They cover only
 * servers on which partial shares expire.
 */
export interface Waves {
  readonly measuredSince: number;
  /** The total bytes and total duration of the writes since `measuredSince`. */
  readonly measuredBytes: number;
  readonly measuredMs: number;
  /** Shares per wave. Each process chooses it once, from the measured rate. */
  readonly size: number | null;
  /** Bytes in partial shares at the last interruption. `lostBytes` is how many of them expired. */
  readonly carriedBytes: number;
  readonly lostBytes: number;
  /** A limit on `size`, set after an interruption that lost more than half of the partial bytes. */
  readonly ceiling: number | null;
}

/** The context before the `requested` event, which sets the goal and the terms. */
export const INITIAL_CONTEXT: UploadContext = {
  goal: 'upload',
  terms: {
    needed: 1,
    happy: 1,
    total: 1,
    segmentSize: 1,
    rules: {},
    timeoutMs: 0,
    patienceMs: 0,
    wave: 'auto',
  },
  now: 0,
  size: null,
  storageIndex: null,
  shareBytes: 0,
  encoded: false,
  servers: [],
  corrupt: [],
  verify: null,
  mayDiscardEarly: false,
  departed: [],
  open: [],
  lastRequest: 0,
  plan: [],
  plannedHappiness: 0,
  stale: false,
  thorough: false,
  roundStartedAt: 0,
  graceUntil: null,
  waitUntil: null,
  waits: 0,
  stuckSince: null,
  sending: false,
  completedShares: 0,
  waves: {
    measuredSince: 0,
    measuredBytes: 0,
    measuredMs: 0,
    size: null,
    carriedBytes: 0,
    lostBytes: 0,
    ceiling: null,
  },
  ending: null,
  problem: null,
};

/** Whether the plan puts this share on this server. */
export function isPlanned(context: UploadContext, server: string, share: number): boolean {
  return context.plan.some((upload) => upload.share === share && upload.server === server);
}

/** Replaces the view of one server. */
export function withServer(context: UploadContext, view: ServerView): UploadContext {
  return { ...context, servers: context.servers.map((s) => (s.id === view.id ? view : s)) };
}
