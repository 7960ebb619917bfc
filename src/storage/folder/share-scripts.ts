/* The parts of writing a share, whether it comes whole or in many writes. */
import { StorageError } from '../storage-error.js';
import type { Directories } from './directories.js';
import { INCOMING } from './partial-name.js';
import { type Script, step } from './script.js';

/** Gives a descriptor, or undefined if the directory of partial shares keeps vanishing. */
export function* createPartial(directories: Directories, path: string): Script<number | undefined> {
  const create = () => step((disk) => disk.open(path, 'wx'));
  const descriptor = yield* create();
  if (descriptor !== undefined) return descriptor;
  yield* directories.make(INCOMING);
  return yield* create();
}

export function* writeFully(descriptor: number, bytes: Uint8Array, position: number): Script<void> {
  for (let done = 0; done < bytes.length;) {
    const taken = yield* step((disk) =>
      disk.write(descriptor, bytes.subarray(done), position + done),
    );
    if (taken === 0) throw new StorageError('transient', 'A disk took no bytes. Check it.');
    done += taken;
  }
}

/** Syncs a whole share's file, and the directories that will lead to it. */
export function* syncForPublishing(
  directories: Directories,
  descriptor: number,
  bucket: string,
): Script<void> {
  // With the bucket made first, a journalling file system commits it all in one go.
  yield* directories.make(bucket);
  yield* step((disk) => disk.syncFile(descriptor));
  yield* directories.syncAncestors(bucket);
}
