import * as z from 'zod/mini';
import type { Json } from '../base/json.js';
import { pagesOf } from '../base/pages.js';
import { WaybillError } from '../errors.js';
import type { Placement } from '../placement/layout.js';
import type { TrimInput } from '../placement/plan-trim.js';
import type { Journal } from './journal.js';

const TRIMS = 'trims';
const RELEASED = 'released-leases';
const SEEN_LOCKS = 'seen-trim-locks';
const PAGE_RECORDS = 200;

/** The surplus copies that a repair gave up, and why. */
export interface TrimRecord {
  /** The repair's id. */
  readonly id: string;
  readonly time: number;
  readonly storageIndex: string;
  /** The verified layout that the placement engine was given. */
  readonly input: TrimInput;
  /** What the engine chose. */
  readonly surplus: readonly TrimmedCopy[];
}

/** One surplus copy, and what became of it. */
export interface TrimmedCopy extends Placement {
  /**
   * `asked`: its deletion was due, and no answer is on record. `released`: its lease is no longer
   * renewed. `kept`: see `message`.
   */
  readonly outcome: 'asked' | 'deleted' | 'released' | 'kept';
  /** May quote the server, so it is untrusted text. */
  readonly message?: string;
}

const NUMBERS = z.array(z.number());
export const TRIM_RECORD: z.ZodMiniType<TrimRecord> = z.object({
  id: z.string(),
  time: z.number(),
  storageIndex: z.string(),
  input: z.object({
    total: z.number(),
    needed: z.number(),
    happy: z.number(),
    rules: z.object({
      surviveZoneLoss: z.optional(z.number()),
      restoreFromPreferred: z.optional(z.boolean()),
      maxSharesPerServer: z.optional(z.number()),
    }),
    servers: z.array(
      z.object({
        id: z.string(),
        shares: NUMBERS,
        writable: z.boolean(),
        removable: z.enum(['each', 'all', 'none']),
        zone: z.optional(z.string()),
        preferred: z.optional(z.boolean()),
        draining: z.optional(z.boolean()),
      }),
    ),
  }),
  surplus: z.array(
    z.object({
      server: z.string(),
      share: z.number(),
      outcome: z.enum(['asked', 'deleted', 'released', 'kept']),
      message: z.optional(z.string()),
    }),
  ),
});
const SEEN = z.record(z.string(), z.number());

/** What the journal keeps about the trimming of surplus copies. Pruning leaves it alone. */
export class TrimRecords {
  readonly #journal: Journal;

  constructor(journal: Journal) {
    this.#journal = journal;
  }

  save(record: TrimRecord): Promise<void> {
    return this.#journal.setNotes(TRIMS, [[record.id, JSON.parse(JSON.stringify(record)) as Json]]);
  }

  /** The trims of the repairs whose ids start with a prefix. */
  async *list(prefix: string): AsyncGenerator<TrimRecord, void> {
    const query = { prefix, limit: PAGE_RECORDS };
    const pages = pagesOf((after) => this.#journal.listNotes(TRIMS, { ...query, after }));
    for await (const page of pages) {
      for (const [id, note] of page) {
        const record = z.safeParse(TRIM_RECORD, note).data;
        if (!record) throw new WaybillError('JOURNAL_CORRUPT', `The trim of ${id} is damaged.`);
        yield record;
      }
    }
  }

  /** The servers whose lease on a file is no longer renewed. */
  async released(storageIndex: string): Promise<readonly string[]> {
    const [note] = await this.#journal.getNotes(RELEASED, [storageIndex]);
    return z.safeParse(z.array(z.string()), note).data ?? [];
  }

  setReleased(storageIndex: string, servers: readonly string[]): Promise<void> {
    return this.#journal.setNotes(RELEASED, [[storageIndex, servers.length > 0 ? servers : null]]);
  }

  /** When this home first saw each of the locks that others hold on a file. */
  async seenLocks(storageIndex: string): Promise<Record<string, number>> {
    const [note] = await this.#journal.getNotes(SEEN_LOCKS, [storageIndex]);
    return z.safeParse(SEEN, note).data ?? {};
  }

  setSeenLocks(storageIndex: string, seen: Record<string, number>): Promise<void> {
    const note = Object.keys(seen).length > 0 ? seen : null;
    return this.#journal.setNotes(SEEN_LOCKS, [[storageIndex, note]]);
  }
}
