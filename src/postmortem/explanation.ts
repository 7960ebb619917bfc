import type { UploadState } from '../machine/events.js';
import type { ServerLine, UploadSummary } from '../machine/summary.js';
import { plainText } from './plain-text.js';

/** How an upload stands, and why. Its sentences hold no control characters. */
export interface Explanation {
  /** `degraded` is a success below full happiness; `interrupted` is unfinished, with no process. */
  readonly verdict:
    'succeeded' | 'degraded' | 'failed' | 'paused' | 'cancelled' | 'interrupted' | 'running';
  /** Null where nothing went wrong. */
  readonly cause: string | null;
  /** The least that would put it right. Null where nothing is called for. */
  readonly remedy: string | null;
  /** The servers that were in trouble, where servers are the cause. */
  readonly servers: readonly ServerLine[];
}

export function explain(state: UploadState, running: boolean, summary: UploadSummary): Explanation {
  const live = running ? 'running' : 'interrupted';
  const ends = {
    succeed: 'succeeded',
    fail: 'failed',
    pause: 'paused',
    cancel: 'cancelled',
  } as const;
  const verdict = Object.entries(ends).find(([end]) => end === state)?.[1] ?? live;
  const { error } = summary;
  return {
    verdict,
    cause: error && plainText(error.message),
    remedy: null,
    servers: error?.servers ?? [],
  };
}
