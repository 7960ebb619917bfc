import { pagesOf } from '../base/pages.js';
import type { Notes } from '../index.js';

/** A real lock has about 200 bytes. */
export const MAX_LOCK_BYTES = 64 * 1024;

/**
 * restic's locks, in the home's journal. Nearly every command writes one, and so they must work in a
 * home that may not write to the vault. Every process of the home sees them at once.
 */
export class Locks {
  readonly #notes: Notes;

  constructor(notes: Notes) {
    this.#notes = notes;
  }

  async get(name: string): Promise<Buffer | null> {
    const [note] = await this.#notes.get([name]);
    return typeof note === 'string' ? Buffer.from(note, 'base64') : null;
  }

  /** Null deletes the lock. */
  set(name: string, content: Buffer | null): Promise<void> {
    return this.#notes.set(name, content?.toString('base64') ?? null);
  }

  async *list(prefix: string): AsyncGenerator<{ name: string; size: number }, void> {
    for await (const page of pagesOf((after) => this.#notes.list({ prefix, after }))) {
      for (const [name, note] of page) {
        if (typeof note === 'string') yield { name, size: Buffer.byteLength(note, 'base64') };
      }
    }
  }
}
