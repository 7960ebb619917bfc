import { setImmediate as settle } from 'node:timers/promises';

/** A clock that moves only when it is told to. */
export function manualClock() {
  let nowMs = 0;
  const timers = new Set();
  return {
    timers,
    now: () => nowMs,
    random: () => 0.5,
    after(delayMs, callback) {
      const timer = { atMs: nowMs + delayMs, callback };
      timers.add(timer);
      return () => timers.delete(timer);
    },
    async advance(byMs) {
      const endMs = nowMs + byMs;
      for (;;) {
        await settle();
        const [next] = [...timers].sort((a, b) => a.atMs - b.atMs);
        if (!next || next.atMs > endMs) break;
        timers.delete(next);
        nowMs = next.atMs;
        next.callback();
      }
      nowMs = endMs;
    },
  };
}
