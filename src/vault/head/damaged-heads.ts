import type { Notes } from '../../api/notes.js';
import type { GridServer } from '../../storage/grid-server.js';

/**
 * The servers on which some run has met a damaged head. A read gets by with a good copy from another
 * server, so without this record nobody would hear of it.
 */
export class DamagedHeads {
  readonly #notes: Notes;
  readonly #noted = new Set<GridServer>();

  constructor(notes: Notes) {
    this.#notes = notes;
  }

  async add(server: GridServer): Promise<void> {
    if (this.#noted.has(server)) return;
    this.#noted.add(server);
    await this.#notes.set(keyOf(server), true);
  }

  /** Call it once every record on the server has been read and found good. */
  async clear(server: GridServer): Promise<void> {
    this.#noted.delete(server);
    if ((await this.among([server])).length > 0) await this.#notes.set(keyOf(server), null);
  }

  async among(servers: readonly GridServer[]): Promise<GridServer[]> {
    const notes = await this.#notes.get(servers.map(keyOf));
    return servers.filter((_, index) => notes[index] !== null);
  }
}

function keyOf({ storage }: GridServer): string {
  return `damaged head ${storage.traits.identity}`;
}
