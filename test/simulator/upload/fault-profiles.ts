import { dice } from '../dice.js';

const FAIL = { type: 'fail', fault: 'transient' };
const HANG = { type: 'hang' };
const OTHER_HOME = { upload: Buffer.alloc(32, 9) };

/**
 * Makes the function that picks the fault of each request to one server. `file` has the storage
 * index, the share's length and the number of shares.
 */
export function faultsOf({ profile, seed }, memory, clock, { timeoutMs }, file) {
  const draw = dice(seed);
  const latencyMs = draw.pick([0, 0, 5, 40]);
  const healthy = () => (latencyMs === 0 ? undefined : { type: 'late', delayMs: latencyMs });
  const faultAt = draw.below(12);
  let requests = 0;

  const anyFault = () => {
    const delayMs = draw.below(draw.pick([0.1, 1, 1.4, 3]) * timeoutMs);
    if (draw.chance(0.08)) memory.restart();
    return draw.pick([
      FAIL,
      FAIL,
      HANG,
      { type: 'fail', fault: draw.pick(['full', 'permanent']) },
      { type: 'lose-reply' },
      { type: 'lose-reply', hang: true },
      { type: 'no-room' },
      { type: 'late', delayMs },
      { type: 'late', delayMs, answerAnyway: true },
      { type: 'twice' },
      { type: 'twice', delayMs },
      { type: 'delay', delayMs },
    ]);
  };

  switch (profile) {
    case 'read-only':
      memory.readOnly = true;
      return healthy;
    case 'steady':
      return healthy;
    case 'restarting':
      return () => (requests++ === faultAt && memory.restart(), healthy());
    case 'flaky':
    case 'very-flaky':
      return () => (draw.chance(profile === 'flaky' ? 0.2 : 0.6) ? anyFault() : healthy());
    case 'dying': {
      const fault = draw.pick([FAIL, HANG]);
      return () => (requests++ < faultAt ? healthy() : fault);
    }
    case 'absent': {
      const absence = draw.pick([FAIL, HANG]);
      const forMs = draw.below(6 * timeoutMs);
      let backAt = -Infinity;
      return () => {
        if (requests++ === faultAt) backAt = clock.now() + forMs;
        return clock.now() < backAt ? absence : healthy();
      };
    }
    case 'filling': {
      const reportsRoom = draw.chance(0.5);
      if (reportsRoom) memory.capacityBytes = draw.below(3 * file.shareBytes);
      const isFull = (method) => !reportsRoom && requests++ >= faultAt && method === 'append';
      return ({ method }) => (isFull(method) ? { type: 'fail', fault: 'full' } : healthy());
    }
    case 'slow': {
      const intervalMs = Math.ceil(draw.pick([0.1, 0.5, 0.9]) * timeoutMs);
      return () => ({ type: 'trickle', sliceBytes: 400, intervalMs });
    }
    case 'contested': {
      // Another home has begun one of the shares here, and will never finish it.
      const allocation = { ...file, shares: [draw.below(file.total)], secrets: OTHER_HOME };
      void memory.allocate(allocation, { signal: new AbortController().signal });
      return healthy;
    }
  }
}

/** Whether the partial share is the one that another home began on a `contested` server. */
export async function isFromOtherHome(memory, reservation) {
  const call = { signal: new AbortController().signal };
  return (await memory.probe({ ...reservation, secrets: OTHER_HOME }, call)).found === 'ours';
}
