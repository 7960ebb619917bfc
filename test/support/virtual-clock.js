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

/** With no timer left, `run` waits this long in real time for I/O before it reports a deadlock. */
const MAX_REAL_WAIT_MS = 20_000;

/** A clock whose time moves only inside `run` and `pass`, from one timer straight to the next. */
export class VirtualClock {
  #now;
  /** Latest first. Timers of one instant fire in the order in which they were set. */
  #timers = [];

  constructor(seed = 1, startMs = Date.UTC(2030, 0, 1)) {
    this.random = seededRandom(seed);
    this.#now = startMs;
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

  /** Resolves after a delay. It does not move the time: use it inside `run`. */
  sleep(delayMs) {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }

  /** Fires timers until the promise settles. It throws if that takes longer than the limit. */
  async run(promise, limitMs = 24 * 3_600_000) {
    const end = this.#now + limitMs;
    let settled = false;
    let idleSince;
    const settle = () => (settled = true);
    promise.then(settle, settle);
    for (await flushPromises(); !settled; await flushPromises()) {
      if (this.#timers.length > 0) {
        idleSince = undefined;
        if (!this.#fireNext(end)) throw new Error(`Still running after ${limitMs} virtual ms.`);
      } else if (performance.now() - (idleSince ??= performance.now()) > MAX_REAL_WAIT_MS) {
        throw new Error('Deadlock: no timer is left.');
      }
    }
    return promise;
  }

  /** Moves the time forward, and fires every timer that is due by then. */
  async pass(delayMs) {
    const end = this.#now + delayMs;
    do await flushPromises();
    while (this.#fireNext(end));
    this.#now = end;
  }

  /** Returns false if no timer is due by `end`. */
  #fireNext(end) {
    if (!(this.#timers.at(-1)?.at <= end)) return false;
    const { at, callback } = this.#timers.pop();
    this.#now = at;
    callback();
    return true;
  }
}
