import { hasCode } from '../../errors.js';
import type { KnownFile } from '../../health/results.js';
import type { VaultContext } from '../../vault/context.js';
import { namesThatNeed, type NeededFiles } from '../../vault/files/needed-files.js';
import type { ReachedFile } from '../../vault/files/reachable-files.js';
import { unknownFiles, type FileSource, type SourceFile } from '../file-source.js';

/** The files that a vault's catalogue and its present names need. */
export class VaultSource implements FileSource {
  readonly #context: VaultContext;
  readonly #needed: NeededFiles;
  readonly #signal: AbortSignal;

  constructor(context: VaultContext, needed: NeededFiles, signal: AbortSignal) {
    this.#context = context;
    this.#needed = needed;
    this.#signal = signal;
  }

  *files(): Generator<SourceFile, void> {
    for (const [storageIndex, file] of this.#needed.files) yield this.#describe(storageIndex, file);
  }

  unreadDirectories(): SourceFile[] {
    const { name } = this.#context;
    return this.#needed.unread.map(({ label, error }) => ({
      ...unknownFiles(`${name}:${label}`, error),
      vault: name,
    }));
  }

  find(storageIndex: string): SourceFile | undefined {
    const file = this.#needed.files.get(storageIndex);
    return file && this.#describe(storageIndex, file);
  }

  storageIndexes(): Promise<Iterable<string>> {
    return Promise.resolve(this.#needed.files.keys());
  }

  canNameLoss({ storageIndex }: KnownFile): boolean {
    return this.#needed.files.has(storageIndex);
  }

  async nameLosses<Lost extends KnownFile>(files: readonly Lost[]): Promise<Lost[]> {
    const storageIndexes = files.map(({ storageIndex }) => storageIndex);
    let names;
    try {
      names = await namesThatNeed(this.#context, storageIndexes, this.#signal);
    } catch (error) {
      if (!hasCode(error, 'UNRECOVERABLE')) throw error;
      // The catalogue is among the losses, so no name is known.
      return [...files];
    }
    return files.flatMap((file) => {
      const lostNames = names.get(file.storageIndex);
      return lostNames ? [{ ...file, lostNames }] : [];
    });
  }

  #describe(storageIndex: string, { verifyCap, label }: ReachedFile): SourceFile {
    const { name } = this.#context;
    return { storageIndex, verifyCap, label: `${name}:${label}`, vault: name };
  }
}
