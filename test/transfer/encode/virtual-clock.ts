/** A clock whose time jumps to the next timer whenever nothing else is ready. */
export class VirtualClock {
  timers = [];
  #nowMs = 0;
  #state;

  constructor(seed = 1) {
    this.#state = seed;
  }

  now = () => this.#nowMs;

  random = () => {
    this.#state = (this.#state + 0x9e3779b9) | 0;
    let mixed = Math.imul(this.#state ^ (this.#state >>> 16), 0x21f0aaad);
    mixed = Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97);
    return ((mixed ^ (mixed >>> 15)) >>> 0) / 2 ** 32;
  };

  after = (delayMs, callback) => {
    const timer = { atMs: this.#nowMs + delayMs, callback };
    this.timers.splice(this.timers.findLastIndex(({ atMs }) => atMs <= timer.atMs) + 1, 0, timer);
    return () => void (this.timers = this.timers.filter((other) => other !== timer));
  };

  sleep = (delayMs) => new Promise((resolve) => this.after(delayMs, resolve));

  /** Runs until the promise settles. Throws if nothing is left that could settle it. */
  async run(promise) {
    let settled = false;
    const settle = () => (settled = true);
    promise.then(settle, settle);
    for (;;) {
      await new Promise(setImmediate);
      if (settled) return promise;
      const timer = this.timers.shift();
      if (!timer) throw new Error('Deadlock: no timer is left.');
      this.#nowMs = timer.atMs;
      timer.callback();
    }
  }
}
