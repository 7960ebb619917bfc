import type { TreeOmissions } from '../results.js';
import { MAX_LISTED } from '../tree-counts.js';
import type { OmittedEntry } from './directory-scanner.js';

/** Counts the entries that a run leaves out on purpose. */
export class Omissions {
  readonly #paths: Record<'own' | 'socket' | 'elsewhere', string[]> = {
    own: [],
    socket: [],
    elsewhere: [],
  };
  #excludedCount = 0;

  add(path: string, reason: Extract<OmittedEntry['reason'], string>): void {
    if (reason === 'excluded') this.#excludedCount++;
    else if (this.#paths[reason].length < MAX_LISTED) this.#paths[reason].push(path);
  }

  result(): Omit<TreeOmissions, 'skipped'> {
    const { own: leftOut, socket: sockets, elsewhere: otherFileSystems } = this.#paths;
    return { excludedCount: this.#excludedCount, leftOut, sockets, otherFileSystems };
  }
}
