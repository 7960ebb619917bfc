import { CancelScope } from './cancel-scope.js';
import { Semaphore } from './semaphore.js';

/** A cancel scope that limits how many tasks run at once. The first task to throw cancels it. */
export class TaskGroup extends CancelScope {
  readonly #permits: Semaphore;

  constructor(concurrency: number, signal: AbortSignal | undefined) {
    super(signal);
    this.#permits = new Semaphore(concurrency);
  }

  /**
   * Runs the work that starts the tasks, and waits for all of them. If the group was cancelled,
   * it rejects with the reason: the first error, or that of the parent signal.
   */
  async complete<T>(work: () => Promise<T>): Promise<T> {
    const result = this.watch(work());
    await this.join();
    this.signal.throwIfAborted();
    this.cancel();
    return result;
  }

  /** Resolves once the task has started, so the caller cannot run ahead of the tasks. */
  async start<T>(task: () => Promise<T>): Promise<{ readonly done: Promise<T> }> {
    const release = await this.#permits.acquirePermit(this.signal);
    const done = this.watch(task());
    done.then(release, release);
    return { done };
  }

  /** Tracks a task that needs no permit. If it fails, it cancels the group like any other. */
  watch<T>(task: Promise<T>): Promise<T> {
    task.catch((error: unknown) => this.cancel(error));
    return this.track(task);
  }
}
