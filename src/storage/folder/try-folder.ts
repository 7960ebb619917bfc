import { randomBytes } from 'node:crypto';
import { ignoreError } from '../../base/ignore-error.js';
import { messageOf, resourceLimitError, systemCodeOf } from '../../errors.js';
import { CONTAINER_HEADER_BYTES, containerHeader } from '../share-container.js';
import { StorageError } from '../storage-error.js';
import type { FolderIo } from './folder-io.js';

const WRITE_BYTES = 5000;
const ADVICE_FOR_MOUNTS =
  ' Large files need that. If rclone mounts or serves it, give rclone --vfs-cache-mode writes.';

/** Something that a folder must be able to do, and cannot. */
export interface Lack {
  /** Whole sentences, of which the first begins with "It cannot". */
  readonly message: string;
  readonly cause: unknown;
}

interface Step {
  /** Completes "It cannot …". */
  readonly ability: string;
  readonly advice?: string;
  /** Resolves to false if it met no error, but a wrong result. */
  readonly run: () => Promise<boolean>;
}

/** Does in a scratch directory what storing a share does, and returns the first thing that fails. */
export async function tryFolder(io: FolderIo): Promise<Lack | undefined> {
  const directory = `.waybill-trial-${randomBytes(8).toString('hex')}`;
  const paths = [`${directory}/first`, `${directory}/second`, `${directory}/shares/0`] as const;
  for (const step of stepsOf(io, directory, paths)) {
    const lack = await attempt(step);
    if (!lack) continue;
    await removeAll(io, directory, paths).catch(ignoreError);
    const limit = resourceLimitError(lack.cause);
    if (limit) throw limit;
    return lack;
  }
  return undefined;
}

function stepsOf(
  io: FolderIo,
  directory: string,
  paths: readonly [string, string, string],
): Step[] {
  const [first, second, last] = paths;
  const share = randomBytes(2 * WRITE_BYTES);
  const start = Buffer.concat([containerHeader(share.length), share.subarray(0, WRITE_BYTES)]);
  const middle = { offset: WRITE_BYTES - 100, length: 200 };
  return [
    {
      ability: 'make a directory',
      run: async () =>
        (await io.makeDirectory(directory)) && io.makeDirectory(`${directory}/shares`),
    },
    { ability: 'write a file and sync it', run: () => writeAt(io, first, 0, start) },
    { ability: 'rename a file', run: () => io.move(first, second) },
    {
      ability: 'add bytes to a file that it has closed',
      advice: ADVICE_FOR_MOUNTS,
      run: async () =>
        (await writeAt(io, second, start.length, share.subarray(WRITE_BYTES))) &&
        (await io.sizeOf(second)) === CONTAINER_HEADER_BYTES + share.length,
    },
    {
      ability: 'move a file to another directory',
      run: async () => {
        // If listings are cached, the one after the move then shows whether the cache is stale.
        await io.namesIn(`${directory}/shares`);
        return io.move(second, last);
      },
    },
    {
      ability: 'sync a directory',
      run: () => io.syncDirectory(`${directory}/shares`).then(() => true),
    },
    {
      ability: 'list a file that was just written',
      run: async () => (await io.namesIn(`${directory}/shares`)).includes('0'),
    },
    {
      ability: 'read back part of a file',
      run: async () => {
        const bytes = (await io.readShare(last, middle, () => undefined)) ?? new Uint8Array();
        return share.subarray(middle.offset, middle.offset + middle.length).equals(bytes);
      },
    },
    { ability: 'delete a file or a directory', run: () => removeAll(io, directory, [last]) },
  ];
}

async function attempt({ ability, advice = '', run }: Step): Promise<Lack | undefined> {
  try {
    if (await run()) return undefined;
    const message = `It cannot ${ability}: it reports no error, but the result is wrong.${advice}`;
    return { message, cause: undefined };
  } catch (cause) {
    if (!(cause instanceof StorageError)) throw cause;
    const code = systemCodeOf(cause.cause);
    const detail = code === undefined ? `. ${messageOf(cause)}` : ` (${code}).${advice}`;
    return { message: `It cannot ${ability}${detail}`, cause };
  }
}

async function writeAt(
  io: FolderIo,
  path: string,
  position: number,
  bytes: Uint8Array,
): Promise<boolean> {
  const file = await io.open(path, position === 0 ? 'wx' : 'r+');
  if (file === undefined) return false;
  try {
    await io.write(file, bytes, position);
    await io.syncFile(file);
    return true;
  } finally {
    await io.close(file);
  }
}

async function removeAll(
  io: FolderIo,
  directory: string,
  files: readonly string[],
): Promise<boolean> {
  for (const path of files) await io.remove(path);
  // Another program may have put a file of its own there, such as a desktop's index.
  if (await io.removeIfEmpty(`${directory}/shares`)) await io.removeIfEmpty(directory);
  return true;
}
