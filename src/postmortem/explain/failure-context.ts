import { INITIAL_CONTEXT, type UploadContext } from '../../machine/context.js';

/**
 * Tracks the context that explains an upload: the one just before its problem, or else the last.
 */
export class FailureContextTracker {
  #last = INITIAL_CONTEXT;
  #atProblem = INITIAL_CONTEXT;

  /** Later contexts would mislead, because a failing upload releases its reservations. */
  get context(): UploadContext {
    return this.#last.problem ? this.#atProblem : this.#last;
  }

  observe(context: UploadContext): void {
    if (context.problem !== this.#last.problem) this.#atProblem = this.#last;
    this.#last = context;
  }
}
