import type { SentRequest, UploadState } from '../../machine/events.js';
import { serverLines } from '../../machine/explain.js';
import type { MachineSnapshot } from '../../machine/fold.js';
import { summarize } from '../../machine/summarize.js';
import type { ServerLine, UploadSummary } from '../../machine/summary.js';
import type { Placement } from '../../placement/layout.js';

/** The state of an upload after one of its events. */
export interface ReplayState extends UploadSummary {
  readonly seq: number;
  readonly time: number;
  readonly state: UploadState;
  /** Each server that had answered or failed. */
  readonly servers: readonly ServerLine[];
  /** The plan that it was following. */
  readonly plan: readonly Placement[];
  /** Requests that had no answer yet. */
  readonly open: readonly SentRequest[];
}

export function replayStateOf(
  { state, context }: MachineSnapshot,
  seq: number,
  time: number,
): ReplayState {
  const { plan, open } = context;
  return { seq, time, state, ...summarize(context), servers: serverLines(context), plan, open };
}
