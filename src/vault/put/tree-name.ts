import type { TreeName } from '../../tree/read/previous-tree.js';
import { findName } from '../catalogue/names.js';
import type { VaultContext } from '../context.js';
import { collectedError } from './vault-uploader.js';

/** Finds the tree that one attempt of a put is about to replace. */
export class VaultTreeName implements TreeName {
  readonly #catalogue: VaultContext['catalogue'];
  readonly #name: string;
  #found: string | null = null;

  constructor({ catalogue }: VaultContext, name: string) {
    this.#catalogue = catalogue;
    this.#name = name;
  }

  async findTree(): Promise<string | null> {
    this.#found = await this.#readCap();
    return this.#found;
  }

  async requireUnchanged(): Promise<void> {
    if ((await this.#readCap()) !== this.#found) throw collectedError();
  }

  #readCap(): Promise<string | null> {
    return this.#catalogue.read(async (snapshot, doubt) => {
      // A head that may be stale could lack the very copy that must be kept.
      if (doubt) throw doubt;
      const object = await findName(snapshot, this.#name);
      return object?.type === 'tree' ? object.cap : null;
    });
  }
}
