import assert from 'node:assert/strict';

/**
 * A plain map from names to contents, which allows for changes that overlap or have no answer. It
 * shares no code with the vault. Times are ticks of a counter.
 */
export class Model {
  #ticks = 0;
  #writes = [];
  #takeOvers = [];

  tick() {
    return ++this.#ticks;
  }

  /** A value of null is a deletion. Until it is acknowledged, it may take effect at any time. */
  beginWrite(name, value) {
    const write = { name, value, start: this.tick(), end: Infinity, files: [] };
    this.#writes.push(write);
    return write;
  }

  /** `files` are the storage indexes that the object needs. */
  acknowledge(write, files = []) {
    Object.assign(write, { end: this.tick(), files });
  }

  /** The values that a read of a name may give, if it began at `start` and ends now. */
  allowed(name, start) {
    const writes = [
      { value: null, start: 0, end: 0 },
      ...this.#writes.filter((w) => w.name === name),
    ];
    const isReplaced = (write) =>
      writes.some((later) => write.end < later.start && later.end < start);
    return writes.filter((write) => !isReplaced(write)).map(({ value }) => value);
  }

  checkRead(name, value, start) {
    const allowed = this.allowed(name, start);
    assert(
      allowed.includes(value),
      `a wrong read: ${name} is ${value}, and not one of ${allowed.map(String)}`,
    );
  }

  /** The name that certainly still needs a file, if one does. */
  ownerOf(storageIndex) {
    const isCurrent = (write) =>
      this.#writes.every(
        (other) => other === write || other.name !== write.name || other.end < write.start,
      );
    return this.#writes.find((write) => write.files.includes(storageIndex) && isCurrent(write))
      ?.name;
  }

  beginTakeOver(home) {
    const takeOver = { start: this.tick(), end: Infinity };
    this.#takeOvers.push(takeOver);
    home.takeOvers.push(takeOver);
    return takeOver;
  }

  /** Whether a home has certainly lost the vault by now, or has never had it. */
  isFenced({ takeOvers }) {
    const lastEnd = Math.max(-1, ...takeOvers.map(({ end }) => end));
    return (
      lastEnd < 0 || this.#takeOvers.some(({ start, end }) => start > lastEnd && end < Infinity)
    );
  }
}
