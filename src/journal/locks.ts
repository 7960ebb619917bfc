/* Locks that one process of a home holds at a time. A holder that has ended or is silent loses its lock. */
import type { Database } from 'better-sqlite3';
import * as z from 'zod/mini';
import type { Liveness } from './liveness.js';
import { getNotes, setNotes } from './notes.js';

const LOCKS = 'locks';
const SILENCE_MS = 60_000;
const LOCK = z.object({ token: z.string(), process: z.string(), seenAt: z.number() });

export interface LockRequest {
  readonly name: string;
  /** Tells one holder from another, also within a process. */
  readonly token: string;
}

/** Takes or renews a lock. False if another holds it. */
export function takeLock(
  db: Database,
  { name, token }: LockRequest,
  liveness: Liveness,
  now: number,
): boolean {
  const held = findLock(db, name);
  const isAnothers =
    held !== undefined &&
    held.token !== token &&
    Math.abs(now - held.seenAt) < SILENCE_MS &&
    liveness.isAlive(held.process, held.seenAt);
  if (!isAnothers) setNotes(db, LOCKS, [[name, { token, process: liveness.self, seenAt: now }]]);
  return !isAnothers;
}

export function releaseLock(db: Database, { name, token }: LockRequest): void {
  if (findLock(db, name)?.token === token) setNotes(db, LOCKS, [[name, null]]);
}

function findLock(db: Database, name: string): z.output<typeof LOCK> | undefined {
  const [note] = getNotes(db, LOCKS, [name]);
  return z.safeParse(LOCK, note).data;
}
