import { setMaxListeners } from 'node:events';

/** A part of the work that can be stopped by itself, and that stops when the whole does. */
export class Scope {
  readonly #controller = new AbortController();
  readonly signal: AbortSignal = this.#controller.signal;
  readonly #parent: AbortSignal | undefined;
  readonly #follow = (): void => this.stop();

  constructor(parent?: AbortSignal) {
    this.#parent = parent;
    setMaxListeners(0, this.signal);
    if (parent?.aborted) this.stop();
    else parent?.addEventListener('abort', this.#follow);
  }

  /** Call this when the work ends, however it ends. */
  stop(): void {
    this.#parent?.removeEventListener('abort', this.#follow);
    // Any reason will do, and the default one captures a stack trace.
    this.#controller.abort('stopped');
  }
}
