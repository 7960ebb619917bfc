/*
 * Long writes use O_DIRECT on file systems where that is known to be safe and fast. Bypassing the
 * page cache saves the kernel a copy, evicts none of the host program's pages, and keeps the disk
 * busy while the next bytes are encoded instead of only during a sync.
 */
import { constants } from 'node:fs';
import { system } from '../../base/fs.js';
import { systemCodeOf } from '../../errors.js';
import type { LocalIo } from './local-io.js';

/** Direct writes begin and end at multiples of this, in the file and in memory. */
export const ALIGNMENT_BYTES = 4096;

/** ext2 to ext4, and XFS. A network mount is far slower without its cache. */
const LOCAL_FILE_SYSTEMS = [0xef53, 0x58465342];

/** V8 gives a resizable buffer pages of its own, which is the one way to align memory in Node. */
export function alignedBuffer(bytes: number): Uint8Array {
  return new Uint8Array(new ArrayBuffer(bytes, { maxByteLength: bytes }), 0, bytes);
}

/** A folder's direct writes. After the first EINVAL, it uses only buffered writes. */
export class DirectIo {
  readonly #io: LocalIo;
  #isUsable: boolean | undefined = process.platform === 'linux' ? undefined : false;

  constructor(io: LocalIo) {
    this.#io = io;
  }

  /** Opens a file a second time, with O_DIRECT. Resolves to undefined if that is not possible. */
  async open(path: string): Promise<number | undefined> {
    const io = this.#io;
    try {
      this.#isUsable ??= LOCAL_FILE_SYSTEMS.includes(
        (await io.run(() => system.statfs(io.root))).type,
      );
      if (!this.#isUsable) return undefined;
      const flags = constants.O_WRONLY | constants.O_DIRECT;
      return await io.run(() => system.open(io.absolute(path), flags));
    } catch {
      // If the disk has a real fault, the write on the buffered descriptor will report it.
      return undefined;
    }
  }

  /** Writes whole pages directly and the rest buffered. `bytes` must be aligned as `position` is. */
  async write(
    descriptors: { readonly buffered: number; readonly direct: number | undefined },
    bytes: Uint8Array,
    position: number,
  ): Promise<void> {
    const { buffered, direct } = descriptors;
    const put = (descriptor: number, from: number, to: number): Promise<void> =>
      this.#io.write(descriptor, bytes.subarray(from, to), position + from);
    const start = (ALIGNMENT_BYTES - (position % ALIGNMENT_BYTES)) % ALIGNMENT_BYTES;
    const end = bytes.length - ((position + bytes.length) % ALIGNMENT_BYTES);
    if (direct === undefined || !this.#isUsable || end <= start) {
      return put(buffered, 0, bytes.length);
    }

    if (start > 0) await put(buffered, 0, start);
    try {
      await put(direct, start, end);
    } catch (error) {
      if (!(error instanceof Error) || systemCodeOf(error.cause) !== 'EINVAL') throw error;
      this.#isUsable = false;
      await put(buffered, start, end);
    }
    if (end < bytes.length) await put(buffered, end, bytes.length);
  }
}
