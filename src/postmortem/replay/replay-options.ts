import { WaybillError } from '../../errors.js';
import type { PlacementPolicy } from '../../placement/layout.js';

/** How far to replay, and what to suppose. */
export interface ReplayOptions {
  /** Stop after the event with this `seq`. */
  readonly to?: number;
  /** What if the upload had asked for this happiness? */
  readonly happy?: number;
  /** What if this server, or these, had not been in the grid? */
  readonly without?: string | readonly string[];
  /**
   * Decisions recorded under this policy's name are checked against it. For any others: what if it
   * had made them?
   */
  readonly policy?: PlacementPolicy;
}

export function checkReplayOptions(options: ReplayOptions): void {
  for (const name of ['to', 'happy'] as const) {
    const value = options[name] ?? 1;
    if (!Number.isSafeInteger(value) || value < 1) {
      throw badOption(`"${name}" must be a whole number, 1 or more.`);
    }
  }
  if (options.policy !== undefined && !isPolicy(options.policy)) {
    throw badOption('"policy" must be an object with a name, a version and a plan function.');
  }
}

export function badOption(problem: string): WaybillError {
  return new WaybillError('INVALID_ARGUMENT', `Cannot replay: ${problem}`);
}

function isPolicy(policy: Partial<PlacementPolicy> | null): boolean {
  return typeof policy?.name === 'string' && typeof policy.plan === 'function';
}
