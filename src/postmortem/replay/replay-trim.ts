import { isDeepStrictEqual } from 'node:util';
import type { TrimRecord } from '../../journal/trim-records.js';
import { planTrim } from '../../placement/plan-trim.js';
import type { ReplayResult } from './replayer.js';

/** Adds the check of a repair's trim, which is one more decision after its last event. */
export function withTrimReplayed(
  result: ReplayResult,
  { input, surplus }: TrimRecord,
): ReplayResult {
  const checked = { ...result, decisions: result.decisions + 1 };
  const recorded = surplus.map(({ server, share }) => ({ server, share }));
  const replayed = planTrim(input);
  if (result.divergence || isDeepStrictEqual(recorded, replayed)) return checked;
  const message = 'The placement engine finds other copies surplus than those that were trimmed.';
  const divergence = { seq: result.events, kind: 'decision' as const, message, recorded, replayed };
  return { ...checked, ok: false, divergence };
}
