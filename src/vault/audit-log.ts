import { randomBytes } from 'node:crypto';
import * as z from 'zod/mini';
import type { Notes } from '../api/notes.js';
import type { Clock } from '../base/clock.js';
import { pagesOf } from '../base/pages.js';
import type { Note } from '../journal/journal.js';
import type { VaultLogEntry } from './results.js';

/** Entries about heads are many, so they are dropped after this long. Deletions are kept. */
const HEAD_ENTRY_LIFE_MS = 30 * 24 * 60 * 60_000;
const TIME_DIGITS = 15;

const ENTRY: z.ZodMiniType<VaultLogEntry> = z.object({
  time: z.number(),
  type: z.enum(['head', 'ballot', 'condemn', 'delete', 'deleted', 'failure']),
  storageIndex: z.optional(z.string()),
  server: z.optional(z.string()),
  message: z.string(),
});

/** A home's record, in its journal, of the heads that it wrote and the shares that it deleted. */
export class AuditLog {
  readonly #notes: Notes;
  readonly #clock: Clock;
  readonly #process = randomBytes(3).toString('hex');
  #count = 0;

  constructor(notes: Notes, clock: Clock) {
    this.#notes = notes;
    this.#clock = clock;
  }

  /** Resolves once the entries are durable. */
  async add(entries: readonly Omit<VaultLogEntry, 'time'>[]): Promise<void> {
    const time = this.#clock.now();
    const notes = entries.map((entry): Note => {
      const order = [time, this.#count++].map((number) =>
        String(number).padStart(TIME_DIGITS, '0'),
      );
      return [[...order, this.#process].join(' '), { time, ...entry }];
    });
    if (notes.length > 0) await this.#notes.setMany(notes);
  }

  /** Oldest first. */
  async *entries(): AsyncGenerator<VaultLogEntry, void> {
    for await (const page of this.#pages()) yield* page.map(([, entry]) => entry);
  }

  async dropOldHeads(): Promise<void> {
    const cutoff = this.#clock.now() - HEAD_ENTRY_LIFE_MS;
    for await (const page of this.#pages()) {
      const old = page.filter(([, { time }]) => time < cutoff);
      const heads = old.filter(([, { storageIndex }]) => storageIndex === undefined);
      if (heads.length > 0) await this.#notes.setMany(heads.map(([key]) => [key, null]));
      if (old.length < page.length) return;
    }
  }

  async *#pages(): AsyncGenerator<(readonly [string, VaultLogEntry])[], void> {
    for await (const page of pagesOf((after) => this.#notes.list({ after }))) {
      yield page.flatMap(([key, note]) => {
        const entry = z.safeParse(ENTRY, note).data;
        return entry ? [[key, entry] as const] : [];
      });
    }
  }
}
