import type { KnownFile } from '../../health/results.js';
import type { FileRecord, Journal } from '../../journal/journal.js';
import type { FileSource, SourceFile } from '../file-source.js';
import type { VaultSource } from './vault-source.js';

const PAGE_FILES = 200;

/** Every file that the journal knows. A vault describes those that it needs. */
export class JournalSource implements FileSource {
  readonly #journal: Journal;
  readonly #vaults: readonly VaultSource[];
  readonly #signal: AbortSignal;

  /** The journal must be up to date with the vaults. */
  constructor(journal: Journal, vaults: readonly VaultSource[], signal: AbortSignal) {
    this.#journal = journal;
    this.#vaults = vaults;
    this.#signal = signal;
  }

  async count(): Promise<number> {
    return (await this.#journal.leaseSummary()).files;
  }

  /** By storage index. */
  async *records(): AsyncGenerator<FileRecord, void> {
    for (let after = ''; ;) {
      this.#signal.throwIfAborted();
      const page = await this.#journal.listFiles({ after, limit: PAGE_FILES });
      yield* page;
      const last = page[PAGE_FILES - 1];
      if (!last) return;
      after = last.storageIndex;
    }
  }

  async *files(): AsyncGenerator<SourceFile, void> {
    for await (const record of this.records()) yield this.#describe(record);
  }

  /** The files in this order, without those that a vault has collected meanwhile. */
  async *inOrder(storageIndexes: Iterable<string>): AsyncGenerator<SourceFile, void> {
    for (const storageIndex of storageIndexes) {
      const record = await this.#journal.findFile(storageIndex);
      if (record) yield this.#describe(record);
    }
  }

  async storageIndexes(): Promise<string[]> {
    const storageIndexes = [];
    for await (const { storageIndex } of this.records()) storageIndexes.push(storageIndex);
    return storageIndexes;
  }

  canNameLoss(file: KnownFile): boolean {
    return this.#vaults.some((vault) => vault.canNameLoss(file));
  }

  async nameLosses<Lost extends KnownFile>(files: readonly Lost[]): Promise<Lost[]> {
    const named = [];
    for (const vault of this.#vaults) {
      named.push(await vault.nameLosses(files.filter((file) => vault.canNameLoss(file))));
    }
    return named.flat();
  }

  #describe({ storageIndex, verifyCap, label }: FileRecord): SourceFile {
    for (const vault of this.#vaults) {
      const file = vault.find(storageIndex);
      if (file) return file;
    }
    return { storageIndex, verifyCap, label };
  }
}
