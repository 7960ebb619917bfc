/*
 * A large share goes to its disk past the page cache, where that is known to be sound and quick.
 * Nobody will read those pages, and they would push out the host's own. It also spares the kernel
 * a copy, and keeps the disk at work while the next bytes are made, not only during a sync.
 */
import { constants } from 'node:fs';
import { systemCodeOf } from '../../errors.js';
import { system } from '../../base/fs.js';
import type { FolderIo } from './folder-io.js';

/** Direct writes begin and end at multiples of this, in the file and in memory. */
export const ALIGNMENT_BYTES = 4096;

/** ext2 to ext4, and XFS. A network mount is far slower without its cache. */
const LOCAL_FILE_SYSTEMS = [0xef53, 0x58465342];

/** V8 gives a resizable buffer pages of its own, which is the one way to align memory in Node. */
export function alignedBuffer(bytes: number): Uint8Array {
  return new Uint8Array(new ArrayBuffer(bytes, { maxByteLength: bytes }), 0, bytes);
}

/** A folder's direct writes. At the first refusal it goes back to ordinary ones for good. */
export class DirectIo {
  #isUsable: boolean | undefined = process.platform === 'linux' ? undefined : false;

  constructor(private readonly io: FolderIo) {}

  /** A second descriptor of an open file, if direct writes can be had. */
  async open(path: string): Promise<number | undefined> {
    const { io } = this;
    try {
      this.#isUsable ??= LOCAL_FILE_SYSTEMS.includes(
        (await io.run(() => system.statfs(io.root))).type,
      );
      if (!this.#isUsable) return undefined;
      const flags = constants.O_WRONLY | constants.O_DIRECT;
      return await io.run(() => system.open(io.absolute(path), flags));
    } catch {
      // The ordinary descriptor meets whatever is really wrong.
      return undefined;
    }
  }

  /** Writes whole pages directly, and the rest as usual. Memory and file must be aligned alike. */
  async write(
    descriptors: { readonly usual: number; readonly direct: number | undefined },
    bytes: Uint8Array,
    position: number,
  ): Promise<void> {
    const { usual, direct } = descriptors;
    const put = (descriptor: number, from: number, to: number): Promise<void> =>
      this.io.write(descriptor, bytes.subarray(from, to), position + from);
    const start = (ALIGNMENT_BYTES - (position % ALIGNMENT_BYTES)) % ALIGNMENT_BYTES;
    const end = bytes.length - ((position + bytes.length) % ALIGNMENT_BYTES);
    if (direct === undefined || !this.#isUsable || end <= start) return put(usual, 0, bytes.length);

    if (start > 0) await put(usual, 0, start);
    try {
      await put(direct, start, end);
    } catch (error) {
      if (!(error instanceof Error) || systemCodeOf(error.cause) !== 'EINVAL') throw error;
      this.#isUsable = false;
      await put(usual, start, end);
    }
    if (end < bytes.length) await put(usual, end, bytes.length);
  }
}
