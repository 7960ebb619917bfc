import * as z from 'zod/mini';
import { FUNCTION, validate, wholeNumber } from '../../base/validate.js';
import { WaybillError } from '../../errors.js';
import type { PlacementPolicy } from '../../placement/layout.js';

/** How far to replay, and which what-if questions to ask. */
export interface ReplayOptions {
  /** Stop after the event with this `seq`. */
  readonly to?: number;
  /** What if the upload had asked for this happiness? */
  readonly happy?: number;
  /** What if this server, or these, had not been in the grid? */
  readonly without?: string | readonly string[];
  /**
   * Decisions recorded under this policy's name are checked against it. For all other decisions,
   * the replay reports what this policy would have decided.
   */
  readonly policy?: PlacementPolicy;
}

const REPLAY_OPTIONS = z.object({
  to: z.nullish(wholeNumber(1)),
  happy: z.nullish(wholeNumber(1)),
  policy: z.optional(
    z.object(
      { name: z.string('a string'), plan: FUNCTION },
      'an object with a name, a version and a plan function',
    ),
  ),
});

export function checkReplayOptions(options: ReplayOptions): void {
  validate('the options of a replay', options, REPLAY_OPTIONS);
}

export function badOption(problem: string): WaybillError {
  return new WaybillError('INVALID_ARGUMENT', `Cannot replay: ${problem}`);
}
