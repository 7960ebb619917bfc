import { setImmediate as flushPromises } from 'node:timers/promises';

/** A seeded generator of numbers in [0, 1). */
export function seededRandom(seed) {
  let state = seed >>> 0;
  return () => {
    state = (state + 0x9e3779b9) >>> 0;
    let mixed = Math.imul(state ^ (state >>> 16), 0x21f0aaad);
    mixed = Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97);
    return ((mixed ^ (mixed >>> 15)) >>> 0) / 2 ** 32;
  };
}

/** A clock whose time moves only inside `run`, from one timer straight to the next. */
export class VirtualClock {
  #now = Date.UTC(2030, 0, 1);
  /** Latest first. Timers of one instant fire in the order in which they were set. */
  #timers = [];

  constructor(seed = 1) {
    this.random = seededRandom(seed);
  }

  get pendingTimers() {
    return this.#timers.length;
  }

  now() {
    return this.#now;
  }

  after(delayMs, callback) {
    const timer = { at: this.#now + Math.max(0, Math.ceil(delayMs)), callback };
    this.#timers.splice(this.#timers.findLastIndex(({ at }) => at > timer.at) + 1, 0, timer);
    return () => {
      const index = this.#timers.indexOf(timer);
      if (index >= 0) this.#timers.splice(index, 1);
    };
  }

  /** Runs timers until the promise settles. It throws if that takes longer than the limit. */
  async run(promise, limitMs = 24 * 3_600_000) {
    const end = this.#now + limitMs;
    let settled = false;
    const settle = () => (settled = true);
    promise.then(settle, settle);
    for (await flushPromises(); !settled; await flushPromises()) {
      // With no timer set, the promise can only be waiting for real I/O.
      const timer = this.#timers.pop();
      if (!timer) continue;
      if (timer.at > end) throw new Error(`Still running after ${limitMs} ms of virtual time.`);
      this.#now = timer.at;
      timer.callback();
    }
    return promise;
  }

  /** Lets so much time pass. */
  pass(delayMs) {
    return this.run(new Promise((resolve) => this.after(delayMs, resolve)), delayMs);
  }
}
