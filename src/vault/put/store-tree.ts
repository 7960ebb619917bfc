import type { Waybill } from '../../api/waybill.js';
import { callIgnoringErrors } from '../../base/call-ignoring-errors.js';
import { hasCode } from '../../errors.js';
import { packCapOf, storageIndexOfCap } from '../../format/cap.js';
import type {
  PreviewTreeOptions,
  PutTreeOptions,
  StoredEntry,
  TreePreview,
} from '../../tree/index.js';
import { TreeRecorder } from '../../tree/runs/tree-recorder.js';
import { previewTreeIn } from '../../tree/store/preview-tree.js';
import { putTreeIn } from '../../tree/store/put-tree.js';
import { findVaultFile } from '../catalogue/file-table.js';
import { setName } from '../catalogue/names.js';
import type { VaultContext } from '../context.js';
import { recoveryKeyOf } from '../keys/attachments.js';
import { parseRecoveryKey } from '../keys/recovery-key.js';
import type { VaultTreeResult } from '../results.js';
import type { NameChanges } from './name-changes.js';
import { MAX_PUT_ATTEMPTS } from './object-store.js';
import { VaultTreeName } from './tree-name.js';
import { collectedError, type VaultUploader } from './vault-uploader.js';

interface TreeDeps {
  readonly context: VaultContext;
  readonly uploader: VaultUploader;
  readonly names: NameChanges;
}

type TreeOptions = PutTreeOptions & { readonly signal: AbortSignal };

/** Stores a directory in packs, and names it if the vault still has every file that it needs. */
export function storeTreeInVault(
  deps: TreeDeps,
  { name, directory }: { readonly name: string; readonly directory: string },
  options: TreeOptions,
): Promise<VaultTreeResult> {
  const { context, uploader } = deps;
  const run = { directory, storedAs: `${context.name}:${name}` };
  return TreeRecorder.record(context.waybill, run, options, async (recorder) => {
    for (let attempt = 1; ; attempt++) {
      const files = new TreeFiles();
      try {
        return await storeOnce(deps, files, { name, directory, recorder }, options);
      } catch (error) {
        await uploader.abandon([...files.uploaded]);
        if (!hasCode(error, 'COLLECTED') || attempt === MAX_PUT_ATTEMPTS) throw error;
      }
    }
  });
}

/** What storing a directory in a vault of this home would do. It asks no server. */
export async function previewTreeInVault(
  waybill: Waybill,
  vaultName: string,
  directory: string,
  options: PreviewTreeOptions,
): Promise<TreePreview> {
  const { id } = parseRecoveryKey(await recoveryKeyOf(waybill, vaultName));
  return previewTreeIn(id, waybill, directory, { ...options, pack: true });
}

/** The storage indexes that a tree needs. */
class TreeFiles {
  readonly uploaded = new Set<string>();
  readonly reused = new Set<string>();
  #lastFile = '';
  #lastCarried = '';

  add({ cap, id, happiness }: StoredEntry): void {
    // The members of one pack come together.
    const file = packCapOf(cap) ?? cap;
    if (happiness === null || file === this.#lastFile) return;
    this.#lastFile = file;
    const storageIndex = storageIndexOfCap(cap);
    if (storageIndex !== null) (id === null ? this.reused : this.uploaded).add(storageIndex);
  }

  /** Takes a file or directory that comes from the name's previous tree. */
  addCarried(cap: string): void {
    const file = packCapOf(cap) ?? cap;
    if (file === this.#lastCarried) return;
    this.#lastCarried = file;
    const storageIndex = storageIndexOfCap(cap);
    if (storageIndex !== null) this.reused.add(storageIndex);
  }
}

async function storeOnce(
  { context, uploader, names }: TreeDeps,
  files: TreeFiles,
  { name, directory, recorder }: { name: string; directory: string; recorder: TreeRecorder },
  options: TreeOptions,
): Promise<VaultTreeResult> {
  const { catalogue, waybill, secrets } = context;
  // This also refuses a home that is not the writer, before anything is read.
  const snapshot = await catalogue.committedSnapshot();
  const vault = {
    id: secrets.id,
    convergence: uploader.convergence,
    metadata: uploader.metadata,
    treeName: new VaultTreeName(context, name),
    onCarried(cap: string): void {
      files.addCarried(cap);
    },
    owns(cap: string): Promise<boolean> {
      const reading = { head: catalogue.lastCommitted ?? snapshot.head, doubt: null };
      return catalogue.readFrom(
        reading,
        async (files) => (await findVaultFile(files, storageIndexOfCap(cap) ?? '')) !== null,
      );
    },
  };
  const onEntry = (entry: StoredEntry): void => {
    files.add(entry);
    callIgnoringErrors(() => options.onEntry?.(entry));
  };
  const result = await putTreeIn(
    vault,
    waybill,
    directory,
    { ...options, pack: true, onEntry },
    recorder,
  );

  return nameTree(names, files, { ...result, name }, options.signal);
}

async function nameTree(
  names: NameChanges,
  files: TreeFiles,
  result: VaultTreeResult,
  signal: AbortSignal,
): Promise<VaultTreeResult> {
  const { name, bytes: size, cap } = result;
  const reused = [...files.reused].sort();
  const uploaded = [...files.uploaded];
  // The commit ends their claims, whatever becomes of the name.
  files.uploaded.clear();
  return names.commit({
    name,
    guards: { signal },
    uploaded,
    async apply(transaction, { time }) {
      for (const file of reused) {
        if (!(await findVaultFile(transaction, file))) return collectedError();
      }
      setName(transaction, { name, type: 'tree', size, time, cap });
      return result;
    },
  });
}
