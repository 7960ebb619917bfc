import type { Waybill } from '../../api/waybill.js';
import { storageIndexOfCap } from '../../format/cap.js';
import type { KnownFile } from '../../health/results.js';
import type { ReadTreeOptions } from '../../tree/options.js';
import { verifyCapOfEntry, walkTreeFiles } from '../../tree/read/tree-files.js';
import { walkTree } from '../../tree/read/walk-tree.js';
import type { FileSource, SourceFile } from '../file-source.js';

/** The stored files of a tree, in its order. A pack, or content that appears twice, comes once. */
export class TreeFileSource implements FileSource {
  readonly #waybill: Waybill;
  readonly #root: string;
  readonly #options: ReadTreeOptions;

  constructor(waybill: Waybill, root: string, options: ReadTreeOptions) {
    this.#waybill = waybill;
    this.#root = root;
    this.#options = options;
  }

  async *files(): AsyncGenerator<SourceFile, void> {
    for await (const stored of walkTreeFiles(this.#waybill, this.#root, this.#options)) {
      const { path, verifyCap, pack, error } = stored;
      yield {
        storageIndex: (verifyCap && storageIndexOfCap(verifyCap)) ?? '',
        verifyCap: verifyCap ?? '',
        label: pack ? `the pack with ${path}` : path,
        path,
        ...(pack && { pack }),
        ...(error && { error }),
      };
    }
  }

  canNameLoss({ pack }: KnownFile): boolean {
    return pack === true;
  }

  /** It walks the tree a second time. */
  async nameLosses<Lost extends KnownFile>(files: readonly Lost[]): Promise<Lost[]> {
    const paths = new Map(files.map(({ verifyCap }) => [verifyCap, [] as string[]]));
    for await (const entry of walkTree(this.#waybill, this.#root, this.#options)) {
      paths.get(verifyCapOfEntry(entry) ?? '')?.push(entry.path);
    }
    return files.map((file) => ({ ...file, lostPaths: paths.get(file.verifyCap) }));
  }
}
