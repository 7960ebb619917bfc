import type { EventEmitter } from 'eventemitter3';
import { ignoreError } from '../../base/ignore-error.js';
import type { Signal } from '../../journal/journal.js';
import type { Answered, UploadState } from '../../machine/events.js';
import { UploadError, type UploadOutcome, type UploadResult } from '../upload-status.js';
import { SafeEmitter } from './safe-emitter.js';

/** What an upload announces. Each follows the commit that it tells of. */
export interface UploadEvents {
  state: [change: StateChange];
  progress: [progress: Progress];
  response: [response: ServerResponse];
  /** It succeeded, failed, paused or was cancelled. */
  result: [outcome: UploadOutcome];
}

/** An upload has entered a state. */
export interface StateChange {
  readonly id: string;
  readonly state: UploadState;
  readonly time: number;
}

/** How far an upload has got. */
export interface Progress {
  readonly id: string;
  /** `read` counts the source's bytes in the key pass; `send` the share bytes confirmed. */
  readonly phase: 'read' | 'send';
  readonly bytes: number;
  readonly totalBytes: number;
  /** Share bytes that this process has sent. */
  readonly bytesSent: number;
}

/** How a request of the upload `id` ended. */
export type ServerResponse = Answered & { readonly id: string; readonly time: number };

/** An upload that this process is carrying on. */
export interface Upload extends EventEmitter<UploadEvents> {
  readonly id: string;
  /**
   * Rejects with an `UploadError` if the upload fails, pauses or is cancelled, and with another
   * `WaybillError` if the journal stops it. Nobody has to await it.
   */
  readonly result: Promise<UploadResult>;
  /** Stops promptly, and keeps what the servers have reserved. */
  pause(): Promise<UploadOutcome>;
  /** Gives the upload up, and releases what the servers have reserved. */
  cancel(): Promise<UploadOutcome>;
}

export interface Stopper {
  stop(id: string, signal: Signal): Promise<UploadOutcome>;
}

type EndListener = (ending: UploadOutcome | Error) => void;

/** A queue may hold a great many, so a handle makes no promise until one is asked for. */
export class UploadHandle extends SafeEmitter<UploadEvents> implements Upload {
  readonly id: string;
  readonly #stopper: Stopper;
  #ending: UploadOutcome | Error | undefined;
  #onEnd: EndListener | undefined;
  #outcome: Promise<UploadOutcome> | undefined;
  #result: Promise<UploadResult> | undefined;

  constructor(id: string, stopper: Stopper) {
    super();
    this.id = id;
    this.#stopper = stopper;
  }

  /** Like `result`, but resolves however the upload ended. */
  get outcome(): Promise<UploadOutcome> {
    return (this.#outcome ??= unawaited(
      new Promise((resolve, reject) =>
        this.whenEnded((ending) => (ending instanceof Error ? reject(ending) : resolve(ending))),
      ),
    ));
  }

  get result(): Promise<UploadResult> {
    return (this.#result ??= unawaited(this.outcome.then(requireSuccess)));
  }

  pause(): Promise<UploadOutcome> {
    return unawaited(this.#stopper.stop(this.id, 'pause'));
  }

  cancel(): Promise<UploadOutcome> {
    return unawaited(this.#stopper.stop(this.id, 'cancel'));
  }

  whenEnded(listener: EndListener): void {
    const earlier = this.#onEnd;
    if (this.#ending) listener(this.#ending);
    else this.#onEnd = earlier ? both(earlier, listener) : listener;
  }

  /** An error is what kept this process from carrying the upload on. */
  end(ending: UploadOutcome | Error): void {
    this.#ending = ending;
    this.#onEnd?.(ending);
    this.#onEnd = undefined;
  }
}

function both(first: EndListener, second: EndListener): EndListener {
  return (ending) => {
    first(ending);
    second(ending);
  };
}

function requireSuccess(outcome: UploadOutcome): UploadResult {
  const { state, cap } = outcome;
  if (state !== 'succeed' || cap === null) throw new UploadError(outcome);
  return { ...outcome, cap };
}

/** Marks a rejection as handled, so that a promise nobody awaits cannot end the process. */
function unawaited<T>(promise: Promise<T>): Promise<T> {
  promise.catch(ignoreError);
  return promise;
}
