/* A collection can take a head's segments and trees while another process still reads that head. */
import { hasCode } from '../../errors.js';
import type { Head } from './head.js';

const MAX_HEADS = 8;

interface HasHead {
  readonly head: Head;
}

/**
 * Runs work on a head, and again on the newest one if it missed a file and the catalogue has changed
 * since. Work misses a file by rejecting with `UNRECOVERABLE`, or by a result that `isPartial`.
 */
export async function retryIfCollected<State extends HasHead, Result>(
  first: State,
  readNewest: () => Promise<State>,
  work: (state: State) => Promise<Result>,
  isPartial: (result: Result) => boolean = () => false,
): Promise<Result> {
  let state = first;
  for (let heads = 1; heads < MAX_HEADS; heads++) {
    const attempt = work(state);
    const hasMissed = await attempt.then(isPartial, (error: unknown) =>
      hasCode(error, 'UNRECOVERABLE'),
    );
    if (!hasMissed) return attempt;
    const newest = await readNewest();
    if (hasSameCatalogue(state.head, newest.head)) return attempt;
    state = newest;
  }
  return work(state);
}

function hasSameCatalogue(a: Head, b: Head): boolean {
  return JSON.stringify([a.segments, a.tail]) === JSON.stringify([b.segments, b.tail]);
}
