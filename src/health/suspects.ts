import type { Journal } from '../journal/journal.js';
import type { Placement } from '../placement/layout.js';

const NOTE_SPACE = 'suspect-shares';

/** `seen`: a read found it bad. `handled`: a repair has done what it can, and it is still there. */
export type Suspicion = 'seen' | 'handled';

export interface Suspect extends Placement {
  readonly suspicion: Suspicion;
}

/**
 * The copies of a file that have been found bad, since a listing shows them as good. This only
 * says where to look: a suspect is read again before anything is concluded.
 */
export class Suspects {
  readonly #notes: Pick<Journal, 'getNotes' | 'setNotes'>;
  readonly #storageIndex: string;

  constructor(notes: Pick<Journal, 'getNotes' | 'setNotes'>, storageIndex: string) {
    this.#notes = notes;
    this.#storageIndex = storageIndex;
  }

  /** Those of these copies that are under suspicion. */
  async among(copies: readonly Placement[]): Promise<Suspect[]> {
    const keys = copies.map((copy) => this.#key(copy));
    const notes = await this.#notes.getNotes(NOTE_SPACE, keys);
    return copies.flatMap(({ server, share }, index) => {
      const suspicion = notes[index];
      return suspicion === 'seen' || suspicion === 'handled' ? [{ server, share, suspicion }] : [];
    });
  }

  /** Null clears the copy. */
  note(copy: Placement, suspicion: Suspicion | null): Promise<void> {
    return this.#notes.setNotes(NOTE_SPACE, [[this.#key(copy), suspicion]]);
  }

  /** For a reader that cannot wait. A lost note only leaves the copy for a verification to find. */
  readonly report = (copy: Placement): void => {
    this.note(copy, 'seen').catch(() => undefined);
  };

  #key({ server, share }: Placement): string {
    return `${this.#storageIndex}/${share}/${server}`;
  }
}
