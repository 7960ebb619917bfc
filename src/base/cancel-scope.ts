import { setMaxListeners } from 'node:events';

/** The subscribers of each signal. They share one event listener. */
const subscribers = new WeakMap<AbortSignal, Set<() => void>>();

/**
 * Calls back when a signal aborts, or at once if it already has. Returns a function that
 * unsubscribes. Unlike `addEventListener`, it causes no leak warning on a caller's signal however
 * many subscribe, and unlike `AbortSignal.any`, it keeps nothing alive after unsubscribing.
 */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
  if (signal.aborted) {
    listener();
    return () => undefined;
  }
  const listeners = subscribers.get(signal) ?? new Set();
  if (listeners.size === 0) {
    subscribers.set(signal, listeners);
    signal.addEventListener('abort', notifySubscribers);
  }
  const subscription = (): void => listener();
  listeners.add(subscription);
  return () => {
    if (!listeners.delete(subscription) || listeners.size > 0) return;
    signal.removeEventListener('abort', notifySubscribers);
  };
}

function notifySubscribers(this: AbortSignal): void {
  for (const listener of subscribers.get(this) ?? []) listener();
}

/**
 * A unit of work that can be cancelled, and whose tasks can be waited for. It is cancelled when any
 * of its parent signals aborts, with that signal's reason. When the work ends, always call
 * `cancel` or `detach`, or the parents keep the scope alive.
 */
export class CancelScope {
  readonly #controller = new AbortController();
  readonly signal: AbortSignal = this.#controller.signal;
  readonly #subscriptions: (() => void)[] = [];
  readonly #tasks = new Set<Promise<unknown>>();

  constructor(...parents: readonly (AbortSignal | undefined)[]) {
    setMaxListeners(0, this.signal);
    for (const parent of parents) {
      if (!parent || this.signal.aborted) continue;
      this.#subscriptions.push(onAbort(parent, () => this.cancel(parent.reason)));
    }
  }

  /** Aborts the signal. The first reason stands. The default is cheap: it has no stack trace. */
  cancel(reason: unknown = 'cancelled'): void {
    this.detach();
    this.#controller.abort(reason);
  }

  /** Stops following the parent signals. */
  detach(): void {
    for (const unsubscribe of this.#subscriptions.splice(0)) unsubscribe();
  }

  /** Settles as the promise does, or rejects with the reason as soon as the scope is cancelled. */
  race<T>(promise: Promise<T>): Promise<T> {
    return unlessAborted(promise, this.signal);
  }

  /** Makes `join` wait for a task. Returns the task, and marks its rejection as handled. */
  track<T>(task: Promise<T>): Promise<T> {
    const forget = (): void => void this.#tasks.delete(task);
    this.#tasks.add(task);
    task.then(forget, forget);
    return task;
  }

  /** Runs and tracks work under a child scope, which also follows the given signal. */
  async run<T>(work: (signal: AbortSignal) => Promise<T>, signal?: AbortSignal): Promise<T> {
    const child = new CancelScope(this.signal, signal);
    try {
      return await this.track(work(child.signal));
    } finally {
      child.cancel();
    }
  }

  /** Resolves once every tracked task has settled, including tasks that were added meanwhile. */
  async join(): Promise<void> {
    while (this.#tasks.size > 0) await Promise.allSettled(this.#tasks);
  }
}

/**
 * Settles as the promise does, or rejects as soon as the signal aborts: with the error that
 * `abortError` makes, or by default with the signal's reason.
 */
export async function unlessAborted<T>(
  promise: Promise<T>,
  signal: AbortSignal,
  abortError?: (signal: AbortSignal) => Error,
): Promise<T> {
  await new Promise<void>((resolve) => {
    const unsubscribe = onAbort(signal, resolve);
    const settle = (): void => {
      unsubscribe();
      resolve();
    };
    promise.then(settle, settle);
  });
  if (signal.aborted && abortError) throw abortError(signal);
  signal.throwIfAborted();
  return promise;
}
