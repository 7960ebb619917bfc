import type { Json } from '../base/json.js';
import { WaybillError } from '../errors.js';
import type { UploadRecord } from '../journal/journal.js';
import type { UploadState } from '../machine/events.js';
import type { UploadProblem, UploadSummary } from '../machine/summary.js';
import type { Shortfall } from '../placement/layout.js';

/** An upload or repair as the journal has it. */
export interface UploadStatus extends UploadSummary {
  readonly id: string;
  /** Counts uploads in the order of their creation. */
  readonly number: number;
  /** Counts uploads in the order in which they finished. */
  readonly finishNumber: number | null;
  readonly goal: 'upload' | 'repair';
  /** The source's path, or the label given to `put`. */
  readonly label: string;
  readonly state: UploadState;
  /** Whether a live process has it. */
  readonly running: boolean;
  /** Once it has succeeded. It is a secret: whoever has it can read the file. */
  readonly cap: string | null;
  readonly createdAt: number;
  readonly updatedAt: number;
  readonly metadata: Json;
  readonly idempotencyKey: string | null;
  /** Its events were dropped by `prune`. */
  readonly pruned: boolean;
}

/** Where this process left an upload: finished or paused. */
export interface UploadOutcome extends UploadStatus {
  /** Share bytes that this process sent for it. */
  readonly bytesSent: number;
}

/** An upload whose shares the servers have confirmed. */
export interface UploadResult extends UploadOutcome {
  readonly cap: string;
}

/** An upload that failed, paused or was cancelled. */
export class UploadError extends WaybillError {
  override name = 'UploadError';
  readonly upload: UploadOutcome;
  /** Why the servers could not make it happy, where that is the cause. */
  readonly reason: Shortfall | undefined;

  constructor(upload: UploadOutcome) {
    const problem = upload.error ?? PAUSED_ON_REQUEST;
    const lines = (problem.servers ?? []).map(({ server, condition, message }) =>
      message === undefined ? `${server}: ${condition}` : `${server}: ${condition} (${message})`,
    );
    super(problem.code, [problem.message, ...lines].join('\n  '));
    this.upload = upload;
    this.reason = problem.reason;
  }
}

const PAUSED_ON_REQUEST: UploadProblem = {
  code: 'PAUSED',
  message: 'The upload is paused. Resume it, or put the same source again.',
};

export function statusOf(record: UploadRecord): UploadStatus {
  const { id, number, finishNumber, goal, label, state, running, cap, summary } = record;
  const { createdAt, updatedAt, metadata, idempotencyKey, pruned } = record;
  const error = summary.error ?? (state === 'pause' ? PAUSED_ON_REQUEST : null);
  const origins = { number, finishNumber, createdAt, updatedAt, metadata, idempotencyKey, pruned };
  return { id, state, cap, goal, label, running, ...summary, error, ...origins };
}
