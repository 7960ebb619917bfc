/**
 * Loads each value once, however many callers ask. A failure is not cached, so it can be retried.
 */
export class PromiseCache<Key, Value> {
  readonly #promises = new Map<Key, Promise<Value>>();

  get(key: Key, load: () => Promise<Value>): Promise<Value> {
    let promise = this.#promises.get(key);
    if (!promise) {
      promise = load();
      this.#promises.set(key, promise);
      promise.catch(() => this.#promises.delete(key));
    }
    return promise;
  }
}
