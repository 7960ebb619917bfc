import { existsSync } from 'node:fs';
import { type ResourceLimits, Worker } from 'node:worker_threads';
import { systemClock } from '../base/clock.js';
import { messageOf, WaybillError } from '../errors.js';
import type { CallMessage, ReplyMessage } from './serve-calls.js';
import { interruptedError } from './time-slicer.js';

export interface WorkerThreadOptions {
  /** The file that calls `serveCalls`. */
  readonly entry: URL;
  readonly resourceLimits: ResourceLimits;
  /** True sends the calls of one event-loop turn in one message. False sends each at once. */
  readonly batchCalls: boolean;
  /** Makes the error with which all calls fail once the thread has crashed or exited by itself. */
  readonly crashError: (cause: unknown) => WaybillError;
}

interface PendingCall {
  resolve(result: unknown): void;
  reject(error: WaybillError): void;
}

/** One worker thread and its calls. It keeps the process alive only while a call is pending. */
export class WorkerThread {
  /** Resolves when the thread has ended, for whatever reason. */
  readonly exited: Promise<void>;
  readonly #worker: Worker;
  readonly #batchCalls: boolean;
  readonly #pending = new Map<number, PendingCall>();
  readonly #unsent: CallMessage[] = [];
  #nextId = 0;
  #hasStarted = false;
  /** Set once the thread takes no more calls. */
  #error: WaybillError | undefined;

  constructor({ entry, resourceLimits, batchCalls, crashError }: WorkerThreadOptions) {
    this.#batchCalls = batchCalls;
    // The host's flags and preloads, such as an inspector or a loader, can break this thread.
    const env = { ...process.env, NODE_OPTIONS: '' };
    this.#worker = new Worker(entry, { execArgv: [], env, resourceLimits });
    this.#worker.on('message', (replies: ReplyMessage[]) => {
      this.#hasStarted = true;
      for (const reply of replies) this.#settle(reply);
    });
    let crash: unknown;
    this.#worker.on('error', (error) => (crash = error));
    // Calls fail only on exit, because until then the thread could write to their shared memory.
    this.exited = new Promise((resolve) => {
      this.#worker.on('exit', (code) => {
        this.#error ??= crashError(crash ?? new Error(`the thread ended with exit code ${code}`));
        resolve();
        for (const call of this.#pending.values()) call.reject(this.#error);
        this.#pending.clear();
      });
    });
    this.#worker.unref();
  }

  /** Whether the entry file has loaded. Until it has, no call has had any effect. */
  get hasStarted(): boolean {
    return this.#hasStarted;
  }

  get pendingCalls(): number {
    return this.#pending.size;
  }

  /** Calls begin on the thread in the order in which they are made. */
  call(name: string, input: unknown): Promise<unknown> {
    if (this.#error) return Promise.reject(this.#error);
    return new Promise((resolve, reject) => {
      const message = { id: this.#nextId++, name, input };
      if (this.#pending.size === 0) this.#worker.ref();
      this.#pending.set(message.id, { resolve, reject });
      if (!this.#batchCalls) this.#send([message]);
      else if (this.#unsent.push(message) === 1) {
        systemClock.after(0, () => this.#send(this.#unsent.splice(0)));
      }
    });
  }

  /** Ends the thread at once. Pending and later calls fail with `CLOSED`. */
  async close(): Promise<void> {
    this.#error ??= interruptedError();
    this.#worker.ref();
    await this.#worker.terminate();
  }

  #send(calls: readonly CallMessage[]): void {
    try {
      this.#worker.postMessage(calls);
    } catch (cause) {
      // One input cannot be cloned. That must not fail the other calls of its message.
      const message = `Waybill takes only plain data: ${messageOf(cause)}`;
      for (const call of calls) {
        if (calls.length > 1) this.#send([call]);
        else this.#settle({ id: call.id, error: { code: 'INVALID_ARGUMENT', message } });
      }
    }
  }

  #settle(reply: ReplyMessage): void {
    const call = this.#pending.get(reply.id);
    this.#pending.delete(reply.id);
    if (this.#pending.size === 0 && !this.#error) this.#worker.unref();
    if ('error' in reply) call?.reject(new WaybillError(reply.error.code, reply.error.message));
    else call?.resolve(reply.result);
  }
}

/** The URL of a worker's entry file, if it exists. A bundle may lack it, or `import.meta.url`. */
export function findWorkerEntry(locate: () => URL): URL | undefined {
  try {
    const entry = locate();
    return existsSync(entry) ? entry : undefined;
  } catch {
    return undefined;
  }
}
