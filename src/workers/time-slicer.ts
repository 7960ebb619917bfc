import type { Clock } from '../base/clock.js';
import { WaybillError } from '../errors.js';

/**
 * A computation that can be paused between steps. Each step yields its cost: the number of bytes
 * that SHA-256 would hash in the same time. A step should cost at most about 1 MiB.
 */
export type Work<Result> = Generator<number, Result, void>;

interface Task {
  /** Does one step. Returns its cost, or nothing once the task is settled. */
  step(): number | undefined;
  reject(error: unknown): void;
}

/** About 1 to 2 ms of work. Cost is counted, not timed, so that simulated runs repeat exactly. */
const MAX_COST_PER_TURN = 2 * 1024 * 1024;

/** Runs work on this thread, in order, and lets the event loop turn between slices of it. */
export class TimeSlicer {
  readonly #clock: Clock;
  readonly #tasks: Task[] = [];
  #spent = 0;
  #cancelTurn: (() => void) | undefined;
  #closed = false;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  run<Result>(work: Work<Result>): Promise<Result> {
    if (this.#closed) return Promise.reject(interruptedError());
    return new Promise((resolve, reject) => {
      const step = (): number | undefined => {
        const next = work.next();
        if (!next.done) return next.value;
        resolve(next.value);
        return undefined;
      };
      this.#tasks.push({ step, reject });
      if (this.#tasks.length === 1) this.#drain();
    });
  }

  close(): void {
    this.#closed = true;
    this.#cancelTurn?.();
    for (const task of this.#tasks.splice(0)) task.reject(interruptedError());
  }

  #drain(): void {
    for (let task = this.#tasks[0]; task; task = this.#tasks[0]) {
      if (this.#spent >= MAX_COST_PER_TURN) {
        this.#cancelTurn = this.#clock.after(0, () => {
          this.#spent = 0;
          this.#drain();
        });
        return;
      }
      let cost: number | undefined;
      try {
        cost = task.step();
      } catch (error) {
        task.reject(error);
      }
      if (cost === undefined) this.#tasks.shift();
      else this.#spent += cost;
    }
  }
}

export function interruptedError(): WaybillError {
  return new WaybillError('CLOSED', 'Waybill was closed before this work was done. Open it again.');
}
