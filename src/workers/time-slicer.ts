import type { Clock } from '../base/clock.js';
import { WaybillError } from '../errors.js';

/**
 * Computation that can be put down between steps. After each step it yields what the step cost,
 * as the number of bytes that SHA-256 would get through in that time; about 1 MiB at most.
 */
export type Work<Result> = Generator<number, Result, void>;

interface Task {
  /** Does one step. Returns its cost, or nothing once the task is settled. */
  step(): number | undefined;
  reject(error: unknown): void;
}

/** A millisecond or two. It is counted, not timed, so that simulated runs repeat exactly. */
const COST_PER_TURN = 2 * 1024 * 1024;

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
    if (this.#closed) return Promise.reject(cutShortError());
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
    for (const task of this.#tasks.splice(0)) task.reject(cutShortError());
  }

  #drain(): void {
    for (let task = this.#tasks[0]; task; task = this.#tasks[0]) {
      if (this.#spent >= COST_PER_TURN) {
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

export function cutShortError(): WaybillError {
  return new WaybillError('CLOSED', 'Waybill was closed before this work was done. Open it again.');
}
