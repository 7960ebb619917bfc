import assert from 'node:assert/strict';

/** What each name may hold. It shares no code with the vault. A value is a text, or null for none. */
export class Model {
  #allowed = new Map();
  #past = new Map();
  /** The names that have had one certain value since the vault was last made healthy. */
  settled = new Set();

  /** Until it is acknowledged, a change may or may not have taken effect. */
  attempt(name, value) {
    this.#allowed.set(name, [...this.allowed(name), value]);
    this.#past.set(name, [...(this.#past.get(name) ?? []), value]);
    this.settled.delete(name);
  }

  acknowledge(name, value) {
    this.#allowed.set(name, [value]);
  }

  allowed(name) {
    return this.#allowed.get(name) ?? [null];
  }

  get names() {
    return [...this.#allowed.keys()];
  }

  /** A name that one history has deleted and collected comes back from another that still has it. */
  joinHistories() {
    for (const [name, values] of this.#allowed) {
      if (values.includes(null)) this.#allowed.set(name, [null, ...this.#past.get(name)]);
    }
  }

  check(contents, where) {
    for (const name of new Set([...this.names, ...contents.keys()])) {
      const value = contents.get(name) ?? null;
      assert(this.allowed(name).includes(value), `a wrong read ${where}: ${name} is ${value}`);
    }
  }

  /** Takes what a healthy vault holds as certain. */
  settle(contents) {
    for (const name of this.names) this.acknowledge(name, contents.get(name) ?? null);
    this.settled = new Set(contents.keys());
  }

  image() {
    return new Map(this.#allowed);
  }

  restore(image) {
    this.#allowed = new Map(image);
  }
}
