import type { ErrorCode } from '../errors.js';
import type {
  Decision,
  Placement,
  PlacementInput,
  PlacementRules,
  PolicyName,
  ServerRole,
} from '../placement/layout.js';
import type { Reply, ServerRequest, VerifyDepth } from './requests.js';

/** The version of the shapes below, stored with every event. Every schema 1 event is valid in 2. */
export const EVENT_SCHEMA = 2;

/** The states of an upload's state machine. */
export type UploadState =
  | 'prepare'
  | 'query'
  | 'place'
  | 'allocate'
  | 'transfer'
  | 'retry'
  | 'release'
  | 'pause'
  | 'succeed'
  | 'fail'
  | 'cancel';

/** The states that an upload never leaves. */
export const FINAL_STATES: readonly UploadState[] = ['succeed', 'fail', 'cancel'];

/** The states of an upload that can go on. */
export const UNFINISHED_STATES: readonly UploadState[] = Object.freeze([
  'prepare',
  'query',
  'place',
  'allocate',
  'transfer',
  'retry',
  'release',
  'pause',
]);

/** Something that happened to an upload, with its time. It is plain JSON, and holds no secret. */
export type UploadEvent = EventBody & { readonly time: number };

/** An event before it is given its time. */
export type EventBody =
  | Requested
  | Prepared
  | Asked
  | Answered
  | Planned
  | Waited
  | Encoded
  | Faulted
  | Paused
  | Resumed
  | Cancelled;

/** An event as the journal has it. */
export interface RecordedEvent {
  /** Counts from 1 within an upload, without gaps. */
  readonly seq: number;
  /** The state that the event led to. */
  readonly state: UploadState;
  readonly event: UploadEvent;
}

/** The parameters of an upload, fixed when it is requested. Only its pacing can change later. */
export interface Terms extends Pacing {
  readonly needed: number;
  readonly happy: number;
  readonly total: number;
  /** The largest segment. */
  readonly segmentSize: number;
  readonly rules: PlacementRules;
  /** The name of a caller's own placement policy. */
  readonly policy?: string;
}

/** How long an upload waits, and how much it sends at once. */
export interface Pacing {
  /** How long a request may go without progress. */
  readonly timeoutMs: number;
  /** How long an upload that has made progress waits for its servers before it pauses. */
  readonly patienceMs: number;
  /** How many shares are sent at a time. */
  readonly wave: number | 'auto';
}

/** An upload or a repair was requested. This is always the first event. */
export interface Requested {
  readonly type: 'requested';
  readonly goal: 'upload' | 'repair';
  /** A name for the source, such as its path. */
  readonly label: string;
  readonly terms: Terms;
  /** Shares that a verification found corrupt. They do not count. */
  readonly corrupt: readonly Placement[];
  /** Shares that do not count either, but are left alone, such as those that cannot be read. */
  readonly unusable?: readonly Placement[];
  /** The content of every share that is already on a server is to be verified. */
  readonly verify?: boolean;
}

/** The source is open and its key is known. Each process that runs the upload records one. */
export interface Prepared {
  readonly type: 'prepared';
  readonly size: number;
  /** Null for a file so small that its content is stored in the cap. */
  readonly storageIndex: string | null;
  readonly shareBytes: number;
  /** The current grid, in this file's server order. */
  readonly servers: readonly RankedServer[];
  /** How to verify shares that this process did not send. Schema 1 counted them unverified. */
  readonly verify?: VerifyDepth;
}

/** A member of the grid, with what other uploads have learnt of it. */
export interface RankedServer extends ServerRole {
  readonly id: string;
  readonly kind: string;
  readonly leaseMs?: number;
  readonly partialIdleMs?: number;
  /** The server recently reported ample free space, so it is not asked again. */
  readonly hadRoom?: boolean;
  /**
   * The server recently failed to answer. It is not asked before this time, unless it is needed.
   */
  readonly silentUntil?: number;
}

/** These requests are about to be sent. */
export interface Asked {
  readonly type: 'asked';
  readonly requests: readonly SentRequest[];
}

/** A request with its number. */
export type SentRequest = ServerRequest & {
  /** Counts from 1 within an upload. */
  readonly request: number;
  /** One more than the number of this server's failures since it last made progress. */
  readonly attempt: number;
  readonly timeoutMs: number;
};

/** A request ended, with a result or a failure. */
export type Answered = Reply & {
  readonly type: 'answered';
  readonly server: string;
  readonly request: number;
  readonly attempt: number;
  readonly latencyMs: number;
  readonly httpStatus?: number;
  /** The answer arrived after this request's `timeout` event. */
  readonly late?: boolean;
};

/** The placement engine made a decision. Folding trusts it, and a replay recomputes it. */
export interface Planned {
  readonly type: 'planned';
  readonly policy: PolicyName;
  readonly input: PlacementInput;
  readonly decision: Decision;
  /** A random number in [0, 1), for the back-off if a wait follows. */
  readonly jitter: number;
  /** Set if the upload belongs to a batch that has already stored something. */
  readonly batch?: BatchState;
  /** The plan falls short, and would not if the corrupt shares were removed. */
  readonly needsDiscard?: boolean;
}

/** `active`: the batch waits for its servers. `stalled`: its patience has run out. */
export type BatchState = 'active' | 'stalled';

/** A wait is over, or the process has noticed that it was suspended. */
export interface Waited {
  readonly type: 'waited';
  /** For how long the process was not running. This time counts against no deadline. */
  readonly suspendedMs?: number;
}

/** Every segment was read and checked, and the cap is stored. */
export interface Encoded {
  readonly type: 'encoded';
}

/** An error, as data. */
export interface Problem {
  readonly code: ErrorCode;
  readonly message: string;
}

/** Local work failed, for example because the source changed or a policy threw. */
export interface Faulted {
  readonly type: 'faulted';
  readonly problem: Problem;
}

/** A pause was requested. The reservations are kept. */
export interface Paused {
  readonly type: 'paused';
}

/** A process resumed the upload after a pause or a crash. Earlier open requests are forgotten. */
export interface Resumed {
  readonly type: 'resumed';
  /** The resuming process's pacing, which applies from now on. */
  readonly pacing: Pacing;
  /** Time that an earlier process spent waiting no longer counts. Events of schema 1 lack this. */
  readonly resetsPatience?: true;
}

/** Cancellation was requested. */
export interface Cancelled {
  readonly type: 'cancelled';
}
