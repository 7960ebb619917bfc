import { INITIAL_CONTEXT, type UploadContext } from '../../machine/context.js';

/** Keeps the context that explains an upload: the one in which it met its problem, or the last. */
export class FailureContextTracker {
  #last = INITIAL_CONTEXT;
  #atProblem = INITIAL_CONTEXT;

  /** Giving up releases reservations, which would make the grid look worse than it was. */
  get context(): UploadContext {
    return this.#last.problem ? this.#atProblem : this.#last;
  }

  observe(context: UploadContext): void {
    if (context.problem !== this.#last.problem) this.#atProblem = this.#last;
    this.#last = context;
  }
}
