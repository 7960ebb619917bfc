import type { Clock } from '../base/clock.js';
import { withoutSecrets } from '../base/without-secrets.js';
import { resourceLimitError } from '../errors.js';
import type { RequestEvent } from '../journal/runs/audit-entry.js';
import { classify } from '../orchestrator/requests/call-server.js';
import { TimeoutError } from '../storage/idle-timeout.js';
import type { Answer } from '../storage/storage-server.js';
import type { AuditedRequest } from './audited-storage.js';

/** A request that has been sent. */
export interface OpenRequest {
  readonly server: string;
  /** The upload whose events have it. */
  readonly upload: string | undefined;
  readonly request: AuditedRequest;
  readonly signal: AbortSignal;
  readonly sentAt: number;
}

type Ending = Pick<RequestEvent, 'status' | 'message' | 'httpStatus'>;

/** A run's requests that have no answer yet. Each is reported exactly once. */
export class OpenRequests {
  readonly #clock: Clock;
  readonly #onEnd: (event: RequestEvent, bytesRead: number) => void;
  readonly #open = new Set<OpenRequest>();

  constructor(clock: Clock, onEnd: (event: RequestEvent, bytesRead: number) => void) {
    this.#clock = clock;
    this.#onEnd = onEnd;
  }

  get all(): OpenRequest[] {
    return [...this.#open];
  }

  async watch<Reply extends Answer>(open: OpenRequest, send: () => Promise<Reply>): Promise<Reply> {
    this.#open.add(open);
    try {
      const reply = await send();
      // A back end of the caller's own may answer with anything.
      const { httpStatus, bytes } = Object(reply) as Record<string, unknown>;
      const ending = { status: 'ok', httpStatus: numberOrNone(httpStatus) } as const;
      this.#end(open, ending, bytes instanceof Uint8Array ? bytes.length : 0);
      return reply;
    } catch (error) {
      this.#end(open, endingOf(open.signal, error));
      throw error;
    }
  }

  /** Reports the requests that nobody waits for, in case their back end ignores its signal. */
  endAborted(): void {
    for (const open of this.#open) {
      if (open.signal.aborted) this.#end(open, endingOf(open.signal, undefined));
    }
  }

  endAll(): void {
    this.endAborted();
    for (const open of this.#open) this.#end(open, { status: 'abandoned' });
  }

  #end(open: OpenRequest, { status, message, httpStatus }: Ending, bytesRead = 0): void {
    if (!this.#open.delete(open)) return;
    const { server, upload, request, sentAt } = open;
    const { op, storageIndex, share, record, bytes } = request;
    const time = this.#clock.now();
    const event: RequestEvent = {
      type: 'request',
      time,
      server,
      op,
      status,
      latencyMs: Math.max(0, time - sentAt),
      storageIndex,
      share,
      record,
      bytes,
      httpStatus,
      message,
      upload,
    };
    this.#onEnd(event, bytesRead);
  }
}

function endingOf(signal: AbortSignal, error: unknown): Ending {
  if (signal.reason instanceof TimeoutError) {
    return { status: 'timeout', message: signal.reason.message };
  }
  if (signal.aborted) return { status: 'abandoned' };
  // This machine is at fault, and not the server.
  const limit = resourceLimitError(error);
  if (limit) return { status: 'abandoned', message: limit.message };
  const { status, message, httpStatus } = classify(error);
  return { status, message: withoutSecrets(message), httpStatus: numberOrNone(httpStatus) };
}

function numberOrNone(value: unknown): number | undefined {
  return typeof value === 'number' && Number.isFinite(value) ? value : undefined;
}
