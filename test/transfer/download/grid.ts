import { afterEach, beforeEach, expect, vi } from 'vitest';
import { systemClock } from '../../../src/base/clock.js';
import { MemoryServer, withFaults } from '../../../src/testing/index.js';
import { downloadPlaintext } from '../../../src/transfer/download/download-plaintext.js';

export const timeoutMs = 60_000;
export const clock = { ...systemClock, random: () => 0 };

/** Time passes only inside `settle`, and no test may leave a timer behind. */
export function useSimulatedTime() {
  const realSetImmediate = setImmediate;
  const drain = () => new Promise((resolve) => realSetImmediate(resolve));
  beforeEach(() => void vi.useFakeTimers({ now: 0 }));
  afterEach(async () => {
    await drain();
    const timers = vi.getTimerCount();
    vi.useRealTimers();
    expect(timers).toBe(0);
  });
  return async function settle(promise) {
    let settled = false;
    promise.finally(() => (settled = true)).catch(() => undefined);
    for (await drain(); !settled; await drain()) {
      if (vi.getTimerCount() === 0) throw new Error('It waits, and nothing will ever wake it.');
      vi.advanceTimersToNextTimer();
    }
    return promise;
  };
}

/** Server i holds the shares `layout[i]`, by default share i. `fault(i, request)` picks faults. */
export function gridOf(file, { layout = undefined, fault = undefined } = {}) {
  const { storageIndex } = file;
  const requests = [];
  const servers = (layout ?? Object.keys(file.shares).map((share) => [Number(share)])).map(
    (shares, index) => {
      const memory = new MemoryServer({ identity: `s${index}` });
      for (const share of shares) memory.plant({ storageIndex, share }, file.shares[share]);
      const decide = (request) => {
        requests.push({ ...request, server: index });
        return fault?.(index, request);
      };
      return { id: `s${index}`, memory, storage: withFaults(memory, decide, clock) };
    },
  );
  return {
    servers,
    requests,
    reads: () => requests.filter(({ method }) => method === 'read'),
    corrupt: (share, offset) => servers[share].memory.corrupt({ storageIndex, share }, offset),
    replace: (share, bytes) => servers[share].memory.plant({ storageIndex, share }, bytes),
  };
}

export async function download(file, { servers }, options = {}) {
  const chunks = [];
  const all = { cap: file.cap, servers, clock, timeoutMs, ...options };
  for await (const chunk of downloadPlaintext(all)) chunks.push(chunk);
  return Buffer.concat(chunks);
}

/** Much quicker than `toEqual` on megabytes. */
export function expectBytes(actual, expected) {
  expect(actual.length).toBe(expected.length);
  expect(Buffer.compare(actual, expected)).toBe(0);
}
