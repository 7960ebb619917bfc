/* The requests that a small file makes of a folder, each as one script. */
import { posix } from 'node:path';
import { shareNumberOf } from '../share-container.js';
import type { Directories } from './directories.js';
import { newPartialName, partialsAmong, pathOf } from './partial-name.js';
import { type Script, step } from './script.js';
import { createPartial, syncForPublishing, writeFully } from './share-scripts.js';

/** Plain data, so that it can cross to a thread. */
export type Chore = List | Survey | Store;

export interface ChoreResults {
  list: number[];
  survey: { readonly shares: number[]; readonly begun: string[] };
  store: 'complete' | 'gone';
}

interface List {
  readonly kind: 'list';
  readonly bucket: string;
}

/** A listing for an allocation, which also finds which of these keys have a partial share. */
interface Survey {
  readonly kind: 'survey';
  readonly bucket: string;
  readonly keys: readonly string[];
}

/** A whole share, under its container's header. */
interface Store {
  readonly kind: 'store';
  readonly key: string;
  readonly path: string;
  readonly container: Uint8Array;
}

export function* scriptOf(chore: Chore, directories: Directories): Script<unknown> {
  yield* step((disk) => disk.checkMarker());
  if (chore.kind === 'store') return yield* store(chore, directories);
  return yield* chore.kind === 'list' ? list(chore) : survey(chore);
}

function* list({ bucket }: List): Script<ChoreResults['list']> {
  const shares = yield* sharesIn(bucket);
  try {
    yield* settle(bucket, shares);
  } catch {
    // A disk too ill to sync must still give up its shares for a restore.
  }
  return shares;
}

function* survey({ bucket, keys }: Survey): Script<ChoreResults['survey']> {
  const shares = yield* sharesIn(bucket);
  yield* settle(bucket, shares);
  const partials = yield* step((disk) => disk.incoming());
  return { shares, begun: keys.filter((key) => partialsAmong(partials, key).length > 0) };
}

function* store(
  { key, path, container }: Store,
  directories: Directories,
): Script<ChoreResults['store']> {
  const [partial, bucket] = [pathOf(newPartialName(key)), posix.dirname(path)];
  const descriptor = yield* createPartial(directories, partial);
  if (descriptor !== undefined) {
    try {
      yield* writeFully(descriptor, container, 0);
      yield* syncForPublishing(directories, descriptor, bucket);
    } finally {
      yield* step((disk) => disk.close(descriptor));
    }
    if (yield* step((disk) => disk.move(partial, path))) {
      yield* step((disk) => disk.syncDirectory(bucket));
      return 'complete';
    }
  }
  yield* step((disk) => disk.checkMarker());
  return 'gone';
}

function* sharesIn(bucket: string): Script<number[]> {
  const names = yield* step((disk) => disk.filesIn(bucket));
  return names.flatMap((name) => shareNumberOf(name) ?? []).sort((a, b) => a - b);
}

/** A writer that was killed just after its rename leaves a share that a power cut could undo. */
function* settle(bucket: string, shares: readonly number[]): Script<void> {
  if (shares.length > 0) yield* step((disk) => disk.syncDirectory(bucket));
}
