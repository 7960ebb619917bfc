import { link, lstat } from 'node:fs/promises';
import { systemCodeOf } from '../../errors.js';
import { memberKeyIn } from '../../format/cap.js';
import { replaceFile } from '../../output/atomic-file.js';
import { isRefusal } from '../../output/file-attributes.js';
import { processTags } from '../../runtime/process-tags.js';
import { digestOf } from '../cache/file-cache.js';
import { bytesOf, type DiskPath } from '../paths.js';
import type { TreeEntry } from '../results.js';
import { inodeOf, lstatOrUndefined } from './target.js';

/** Another file system is mounted in between, the file has too many names, or it has gone. */
const CANNOT_LINK = ['EXDEV', 'EMLINK', 'ENOENT'];

/** A file that this restore has written or verified. */
interface Original {
  readonly location: DiskPath;
  readonly identity: string;
}

/** `copied` is a name that got a file of its own, because the file system refused the link. */
export type LinkOutcome = 'written' | 'linked' | 'kept' | 'copied';

/**
 * Gives the names of one stored file one file on disk. A tree never says what to link to. Entries
 * are linked only to each other, and only if their content and attributes are equal.
 */
export class HardLinks {
  readonly #originals = new Map<string, Promise<Original | undefined>>();
  readonly #identities = new Set<string>();

  has(entry: TreeEntry): boolean {
    return this.#originals.has(keyOf(entry));
  }

  /** `write` restores the entry as a file of its own. It may keep what is there only if told so. */
  async restore(
    entry: TreeEntry,
    location: DiskPath,
    write: (mayKeep: boolean) => Promise<void>,
  ): Promise<LinkOutcome> {
    const key = keyOf(entry);
    const earlier = this.#originals.get(key);
    const restoring = this.#restore(earlier, location, write);
    this.#originals.set(
      key,
      restoring.then(
        ({ original }) => original,
        () => earlier,
      ),
    );
    return (await restoring).outcome;
  }

  async #restore(
    earlier: Promise<Original | undefined> | undefined,
    location: DiskPath,
    write: (mayKeep: boolean) => Promise<void>,
  ): Promise<{ original: Original; outcome: LinkOutcome }> {
    const original = await earlier;
    const path = bytesOf(location);
    const found = await lstatOrUndefined(path);
    const existing = found && inodeOf(found);
    if (original && existing === original.identity) return { original, outcome: 'kept' };
    if (original && (await tryToLink(original, path))) return { original, outcome: 'linked' };
    // A file on disk that has the names of two stored files can stay for one of them.
    const mayKeep = existing === undefined || !this.#identities.has(existing);
    if (existing !== undefined) this.#identities.add(existing);
    await write(mayKeep);
    const identity = inodeOf(await lstat(path, { bigint: true }));
    return { original: { location, identity }, outcome: original ? 'copied' : 'written' };
  }
}

async function tryToLink(original: Original, path: Buffer): Promise<boolean> {
  try {
    await replaceFile(path, processTags().self, async (temporaryPath) => {
      await link(bytesOf(original.location), temporaryPath);
      // Its directory may belong to another user by now, who could have put anything there.
      if (inodeOf(await lstat(temporaryPath, { bigint: true })) === original.identity) return;
      throw Object.assign(new Error('the file was replaced'), { code: 'ENOENT' });
    });
    return true;
  } catch (error) {
    if (isRefusal(error) || CANNOT_LINK.includes(systemCodeOf(error) ?? '')) return false;
    throw error;
  }
}

function keyOf({ hardLink, type, cap, mode, mtimeMs, owner }: TreeEntry): string {
  // Equal content has the same key in every pack.
  const content = memberKeyIn(cap) ?? cap;
  return digestOf(JSON.stringify([hardLink, type, content, mode, mtimeMs, owner]));
}
