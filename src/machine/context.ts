import type { Placement } from '../placement/layout.js';
import type { SentRequest, Terms } from './events.js';
import type { VerifyDepth } from './requests.js';
import type { ServerView } from './server-view.js';
import type { UploadProblem } from './summary.js';

/** All that an upload knows: the fold of its events. Plain JSON, with no bytes and no secret. */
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

  /** In this file's order. */
  readonly servers: readonly ServerView[];
  /** Corrupt shares that are still on their servers. */
  readonly corrupt: readonly CorruptShare[];
  /** How to verify shares that this process did not send. Null only for events of schema 1. */
  readonly verify: VerifyDepth | null;
  /** Corrupt shares may be removed before the file is safe, because nothing else makes room. */
  readonly mayDiscardEarly: boolean;
  /** Servers that left the grid while they had a reservation. */
  readonly departed: readonly string[];
  readonly open: readonly OpenRequest[];
  readonly lastRequest: number;

  /** The last plan that was good enough to follow. */
  readonly plan: readonly Placement[];
  readonly plannedHappiness: number;
  /** Something that the last plan rests on has changed since. */
  readonly stale: boolean;
  /** Ask every server, and wait for each. */
  readonly thorough: boolean;

  /** When the present round of queries or allocations began. */
  readonly roundStartedAt: number;
  /** When that round stops waiting for stragglers. */
  readonly graceUntil: number | null;
  /** When the wait in `retry` ends. */
  readonly waitUntil: number | null;
  /** Waits since the last progress, and when the first of them began. */
  readonly waits: number;
  readonly stuckSince: number | null;

  /** Shares are under way: they go on while the chart plans again. */
  readonly sending: boolean;
  readonly completedShares: number;
  readonly waves: Waves;

  /** Where `release` leads. */
  readonly ending: 'succeed' | 'fail' | 'cancel' | null;
  readonly problem: UploadProblem | null;
}

export interface CorruptShare extends Placement {
  /** The server was told and keeps it, or is not to be told. */
  readonly reported: boolean;
}

export type OpenRequest = SentRequest & {
  /** Its round went on without it. */
  readonly overdue?: boolean;
  /** An allocation past its deadline, still listened to, so that a late grant is released. */
  readonly timedOut?: boolean;
};

/** What is known of how fast shares reach servers that let partial shares expire. */
export interface Waves {
  readonly measuredSince: number;
  /** The lengths of the writes since then, and their times, each added up. */
  readonly measuredBytes: number;
  readonly measuredMs: number;
  /** Chosen once in each process, from the measured rate. */
  readonly size: number | null;
  /** Partial bytes that the last break began with, and how many of those it lost. */
  readonly carriedBytes: number;
  readonly lostBytes: number;
  /** Set by a break that lost most of them. */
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
