import type { Notes } from '../api/notes.js';
import type { GridServer } from '../storage/grid-server.js';

type Deletable = 'records' | 'shares';

/** The deletions that servers have refused this home. A check deletes nothing, so it reads them here. */
export class Refusals {
  readonly #notes: Notes;

  constructor(notes: Notes) {
    this.#notes = notes;
  }

  /** Null says that the server deletes again. */
  set(kind: Deletable, server: GridServer, message: string | null): Promise<void> {
    return this.#notes.set(keyOf(kind, server), message);
  }

  async find(kind: Deletable, server: GridServer): Promise<string | undefined> {
    const [note] = await this.#notes.get([keyOf(kind, server)]);
    return typeof note === 'string' ? note : undefined;
  }
}

function keyOf(kind: Deletable, { storage }: GridServer): string {
  return `refused ${kind} ${storage.traits.identity}`;
}
