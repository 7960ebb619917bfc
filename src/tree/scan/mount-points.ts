import { lstat, readdir, readFile } from 'node:fs/promises';
import * as z from 'zod/mini';
import type { Notes } from '../../api/notes.js';
import type { Waybill } from '../../api/waybill.js';
import { forAudience } from '../../base/audience.js';
import { ignoreError } from '../../base/ignore-error.js';
import { WaybillError } from '../../errors.js';
import { bytesOf, pathFromRoot, pathOnDisk, ROOT_PATH, type DiskPath } from '../paths.js';
import { quotePath } from '../tree-errors.js';

/** What the last run saw. Paths are absolute, with one character for each byte. */
const ROOT_RECORD = z.object({ hadEntries: z.boolean(), mounts: z.array(z.string()) });
/** Bounds the size of that record. */
const MAX_MOUNTS = 200;

/**
 * A disk that is not mounted looks like an empty directory, and its backup would look like a
 * success. So each run records the mount points of its tree, and the next run looks at them first.
 */
export class MountPoints {
  /** The paths in the tree that had entries at the last run, and are now empty or unmounted. */
  readonly goneEmpty: string[] = [];
  readonly #notes: Notes;
  readonly #root: DiskPath;
  readonly #mounts = new Set<string>();
  readonly #bare = new Set<DiskPath>();
  #mountTable: ReadonlySet<string> = new Set();
  #hasEntries = false;

  constructor(waybill: Waybill, root: DiskPath) {
    this.#notes = waybill.notes('waybill/tree-roots');
    this.#root = root;
  }

  /**
   * Compares the tree with the last run. It rejects if the root was a mount point and is now bare.
   * `isCached` stands in for the record of a tree that was last stored without one.
   */
  async check({ allowEmpty, isCached }: { allowEmpty: boolean; isCached: boolean }): Promise<void> {
    const root = this.#root;
    const [[note], mountTable] = await Promise.all([this.#notes.get([root]), readMountTable()]);
    this.#mountTable = mountTable;
    if (allowEmpty) return;
    const last = z.safeParse(ROOT_RECORD, note).data ?? { hadEntries: isCached, mounts: [] };
    const { isEmpty, isMount } = await this.#inspect(this.#root);
    const isUnmounted = last.mounts.includes(root) && !isMount;
    if (isEmpty && isUnmounted) throw unmountedError(this.#root);
    if (isUnmounted || (isEmpty && last.hadEntries)) this.goneEmpty.push(ROOT_PATH);

    for (const mount of last.mounts.filter((path) => path !== root)) {
      const now = await this.#inspect(mount).catch(ignoreError);
      if (now?.isMount && !now.isEmpty) continue;
      this.goneEmpty.push(pathFromRoot(root, mount));
      // The warning is repeated for as long as the bare mount point is there.
      if (now?.isEmpty && !now.isMount) {
        this.#mounts.add(mount);
        this.#bare.add(mount);
      }
    }
  }

  /** Whether a directory inside the tree had a disk mounted, and is now empty and has none. */
  isBare(location: DiskPath): boolean {
    return this.#bare.has(location);
  }

  /** Call this for each directory of the tree that has entries. */
  observe(location: DiskPath, device: bigint, parentDevice: bigint): void {
    this.#hasEntries = true;
    if (this.#isMount(location, device, parentDevice) && this.#mounts.size < MAX_MOUNTS) {
      this.#mounts.add(location);
    }
  }

  /** Call this once the tree has its cap. */
  save(): Promise<void> {
    const record = { hadEntries: this.#hasEntries, mounts: [...this.#mounts] };
    return this.#notes.set(this.#root, record);
  }

  async #inspect(location: DiskPath): Promise<{ isEmpty: boolean; isMount: boolean }> {
    const { dev } = await lstat(bytesOf(location), { bigint: true });
    const isMount = this.#isMount(location, dev, await parentDeviceOf(location));
    // The walk reports a directory that cannot be read.
    const names = await readdir(bytesOf(location), 'latin1').catch(ignoreError);
    return { isEmpty: names?.length === 0, isMount };
  }

  /** A bind mount can have its parent's device, so only the mount table shows it. */
  #isMount(location: DiskPath, device: bigint, parentDevice: bigint): boolean {
    return device !== parentDevice || this.#mountTable.has(location);
  }
}

/** The device of the directory above, or -1 if that cannot be told. */
export async function parentDeviceOf(location: DiskPath): Promise<bigint> {
  const parent = await lstat(bytesOf(pathOnDisk(location, '..')), { bigint: true }).catch(
    ignoreError,
  );
  return parent?.dev ?? -1n;
}

/** The mount points that Linux lists. It writes a space, a tab or a backslash as an octal escape. */
async function readMountTable(): Promise<Set<string>> {
  const table = await readFile('/proc/self/mountinfo', 'latin1').catch(() => '');
  const unescape = (_: string, octal: string): string => String.fromCharCode(parseInt(octal, 8));
  return new Set(
    table.split('\n').flatMap((line) => line.split(' ')[4]?.replace(/\\(\d{3})/g, unescape) ?? []),
  );
}

function unmountedError(root: DiskPath): WaybillError {
  return new WaybillError(
    'SOURCE_NOT_FOUND',
    `${quotePath(root)} was a mount point at the last run, and is now an empty directory. ` +
      'Mount its disk. To store it empty all the same, pass ' +
      `${forAudience({ command: '--allow-empty', program: '"allowEmpty"' })}.`,
  );
}
