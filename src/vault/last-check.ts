import * as z from 'zod/mini';
import type { VaultContext } from './context.js';
import type { VaultStatus } from './results.js';

const NOTE = 'last check';
const LAST_CHECK = z.object({ time: z.number(), healthy: z.boolean() });

export function recordLastCheck(
  { notes, clock }: VaultContext,
  healthy: boolean,
  time = clock.now(),
): Promise<void> {
  return notes.set(NOTE, { time, healthy });
}

export async function findLastCheck({
  notes,
}: Pick<VaultContext, 'notes'>): Promise<VaultStatus['lastCheck']> {
  const [note] = await notes.get([NOTE]);
  return z.safeParse(LAST_CHECK, note).data ?? null;
}
