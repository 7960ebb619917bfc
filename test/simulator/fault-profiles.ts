import { dice } from './scenario.js';

const FAIL = { type: 'fail', fault: 'transient' };
const HANG = { type: 'hang' };
const RIVAL = { upload: Buffer.alloc(32, 9) };

/**
 * Makes the function that picks the fault of each request to one server. `file` has the storage
 * index, the share's length and the number of shares.
 */
export function temperOf({ temper, seed }, memory, clock, { timeoutMs }, file) {
  const draw = dice(seed);
  const latencyMs = draw.pick([0, 0, 5, 40]);
  const healthy = () => (latencyMs === 0 ? undefined : { type: 'late', delayMs: latencyMs });
  const turn = draw.below(12);
  let requests = 0;

  const mischief = () => {
    const delayMs = draw.below(draw.pick([0.1, 1, 1.4, 3]) * timeoutMs);
    if (draw.chance(0.08)) memory.restart();
    return draw.pick([
      ...[FAIL, FAIL, HANG, { type: 'fail', fault: draw.pick(['full', 'permanent']) }],
      ...[{ type: 'lose-reply' }, { type: 'lose-reply', hang: true }, { type: 'no-room' }],
      ...[
        { type: 'late', delayMs },
        { type: 'late', delayMs, answerAnyway: true },
      ],
      ...[{ type: 'twice' }, { type: 'twice', delayMs }, { type: 'delay', delayMs }],
    ]);
  };

  switch (temper) {
    case 'read-only':
      memory.readOnly = true;
      return healthy;
    case 'steady':
      return healthy;
    case 'restarting':
      return () => (requests++ === turn && memory.restart(), healthy());
    case 'flaky':
    case 'stormy':
      return () => (draw.chance(temper === 'flaky' ? 0.2 : 0.6) ? mischief() : healthy());
    case 'mortal': {
      const death = draw.pick([FAIL, HANG]);
      return () => (requests++ < turn ? healthy() : death);
    }
    case 'absent': {
      const [absence, forMs] = [draw.pick([FAIL, HANG]), draw.below(6 * timeoutMs)];
      let backAt = -Infinity;
      return () => {
        if (requests++ === turn) backAt = clock.now() + forMs;
        return clock.now() < backAt ? absence : healthy();
      };
    }
    case 'filling': {
      const isHonest = draw.chance(0.5);
      if (isHonest) memory.capacityBytes = draw.below(3 * file.shareBytes);
      const isFull = (method) => !isHonest && requests++ >= turn && method === 'append';
      return ({ method }) => (isFull(method) ? { type: 'fail', fault: 'full' } : healthy());
    }
    case 'slow': {
      const intervalMs = Math.ceil(draw.pick([0.1, 0.5, 0.9]) * timeoutMs);
      return () => ({ type: 'trickle', sliceBytes: 400, intervalMs });
    }
    case 'contested': {
      // Somebody else has begun one of the shares here, and will never finish it.
      const allocation = { ...file, shares: [draw.below(file.total)], secrets: RIVAL };
      void memory.allocate(allocation, { signal: new AbortController().signal });
      return healthy;
    }
  }
}

/** Whether the partial share is that of the rival on a contested server. */
export async function isRivals(memory, reservation) {
  const call = { signal: new AbortController().signal };
  return (await memory.probe({ ...reservation, secrets: RIVAL }, call)).found === 'ours';
}
