/* What one maintenance leaves in the journal, for the next one and for the verdict. */
import * as z from 'zod/mini';
import type { Journal } from '../journal/journal.js';

const SPACE = 'maintenance';
const KEY = 'state';

/** The steps that a maintenance takes after it has asked the servers and seen to the heads. */
export const STEPS = ['check', 'repair', 'renew', 'scrub', 'trim', 'collect', 'prune'] as const;
export type Step = (typeof STEPS)[number];

const TIME = z.nullable(z.number());
const COUNTS = z.array(z.object({ server: z.string(), files: z.number() }));

const SCRUB = z.object({
  /** When a slice was last chosen. */
  time: z.number(),
  /** The bytes that were due and not read. It is below 0 after a share that was larger than its slice. */
  owedBytes: z.number(),
  lastVerifiedAt: TIME,
  oldestReadAt: TIME,
  /** Of the shares that were read back within the server's period. */
  verifiedBytes: z.number(),
});

const SERVER = z.object({
  id: z.string(),
  /** That of the store which the layouts speak of. It changes only when a new one answers. */
  identity: z.string(),
  askedAt: z.number(),
  /** Whom the config had under this id at that time. */
  askedIdentity: z.string(),
  absence: z.nullable(z.object({ since: z.number(), until: z.number(), message: z.string() })),
  freeBytes: z.nullable(z.number()),
  scrub: z.nullable(SCRUB),
});

const VAULT = z.object({
  name: z.string(),
  checkedAt: z.number(),
  writable: z.boolean(),
  /** Apart from those of servers that were away. */
  problems: z.array(z.string()),
  error: z.nullable(z.object({ code: z.string(), message: z.string() })),
});

const STATE = z.object({
  /** When a maintenance last came to its end, or to the end of its time. */
  ranAt: TIME,
  /** The schedule that it ran on, if it knew one, and the period that it scrubbed by. */
  everyMs: z.number(),
  scrubEveryMs: z.number(),
  nextStep: z.enum(STEPS),
  /** The last check of all files, with how many of them each server failed to answer about. */
  lastCheck: z.nullable(z.object({ startedAt: z.number(), unanswered: COUNTS })),
  /** One that has come as far as the storage index `after`. */
  openCheck: z.nullable(z.object({ startedAt: z.number(), unanswered: COUNTS, after: z.string() })),
  servers: z.array(SERVER),
  vaults: z.array(VAULT),
  /** The first error of each step, from when it last ran. */
  failures: z.array(z.object({ step: z.enum(STEPS), message: z.string() })),
});

export type MaintenanceState = z.output<typeof STATE>;
export type ServerState = z.output<typeof SERVER>;
export type ScrubState = z.output<typeof SCRUB>;
export type VaultState = z.output<typeof VAULT>;

export function newState(): MaintenanceState {
  return {
    ranAt: null,
    everyMs: 0,
    scrubEveryMs: 0,
    nextStep: 'check',
    lastCheck: null,
    openCheck: null,
    servers: [],
    vaults: [],
    failures: [],
  };
}

/** A state that cannot be read counts as none, so the verdict is `unknown` until the next check. */
export async function loadState(journal: Journal): Promise<MaintenanceState> {
  const [note] = await journal.getNotes(SPACE, [KEY]);
  return z.safeParse(STATE, note).data ?? newState();
}

export function saveState(journal: Journal, state: MaintenanceState): Promise<void> {
  return journal.setNotes(SPACE, [[KEY, structuredClone(state)]]);
}
