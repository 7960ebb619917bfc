import { unlessAborted } from '../../base/cancel-scope.js';
import { Semaphore } from '../../base/semaphore.js';
import {
  bucketPath,
  CONTAINER_HEADER_BYTES,
  containerHeader,
  sharePath,
} from '../share-container.js';
import type { Appended, PartialShare, Write } from '../storage-server.js';
import { BodyReader } from './body-reader.js';
import { ALIGNMENT_BYTES, DirectIo } from './direct-io.js';
import type { Directories } from './directories.js';
import type { LocalIo } from './local-io.js';
import { INCOMING, keyOf, pathOf } from './partial-name.js';
import type { OpenPartial, Partials } from './partials.js';
import { WriteBuffers } from './write-buffers.js';

/**
 * The limit on open files for writes whose whole body is in memory. Writes that run together share
 * directory syncs: 16 make 15% fewer syncs than 4, and 32 make only 3% fewer than 16.
 */
const MAX_IN_MEMORY_WRITES = 16;
/** A file's shares, up to 256, are encoded together, so all must be able to stream at once. */
const MAX_STREAMING_WRITES = 256;

/** One append under way. */
interface Append {
  readonly share: PartialShare;
  readonly write: Write;
  readonly signal: AbortSignal;
  readonly body: BodyReader;
  /** Holds the next bytes of the file. Its first byte belongs at a page boundary. */
  readonly buffer: Uint8Array;
}

/**
 * Appends to a folder's shares, in this order: write the bytes, sync the file, sync the directories
 * that lead to its new name, rename it, and sync the directory that now holds it.
 */
export class ShareWriter {
  readonly #io: LocalIo;
  readonly #directories: Directories;
  readonly #partials: Partials<number>;
  readonly #inMemoryWrites = new Semaphore(MAX_IN_MEMORY_WRITES);
  readonly #streamingWrites = new Semaphore(MAX_STREAMING_WRITES);
  readonly #directIo: DirectIo;
  readonly #buffers = new WriteBuffers();

  constructor(io: LocalIo, directories: Directories, partials: Partials<number>) {
    this.#io = io;
    this.#directories = directories;
    this.#partials = partials;
    this.#directIo = new DirectIo(io);
  }

  async append(
    share: PartialShare,
    write: Write,
    signal: AbortSignal,
  ): Promise<Appended['outcome']> {
    const body = new BodyReader(write, signal);
    const buffer = this.#buffers.borrow(pageOffsetOf(write) + write.length);
    try {
      const filled = await body.fill(buffer.subarray(pageOffsetOf(write)));
      if (write.offset === 0) buffer.set(containerHeader(share.shareBytes));
      signal.throwIfAborted();
      await unlessAborted(this.#io.checkMarker(), signal);
      const append = { share, write, signal, body, buffer };
      const permits = body.finished ? this.#inMemoryWrites : this.#streamingWrites;
      const file = await permits.run(() => this.#store(append, filled));
      const outcome = file ? await this.#commit(append, file) : 'gone';
      if (outcome === 'gone') await this.#io.checkMarker();
      return outcome;
    } finally {
      body.stop();
      this.#buffers.release(buffer);
    }
  }

  /** Writes and syncs the body. Returns the file, closed, or undefined if there is none. */
  async #store(append: Append, filled: number): Promise<OpenPartial<number> | undefined> {
    const { share, write, signal } = append;
    signal.throwIfAborted();
    const file = await this.#partials.open(keyOf(share), write.offset);
    if (!file) return undefined;
    try {
      await this.#copy(append, file, filled);
      // With the directory made first, a journalling file system commits both in one sync.
      if (isLastWrite(append)) await this.#directories.make(bucketPath(share.storageIndex));
      await this.#io.syncFile(file.descriptor);
    } finally {
      await this.#io.close(file.descriptor);
    }
    return file;
  }

  async #copy(append: Append, file: OpenPartial<number>, firstFilled: number): Promise<void> {
    const { write, signal, body, buffer } = append;
    const buffered = file.descriptor;
    const direct = body.finished ? undefined : await this.#directIo.open(pathOf(file.name));
    // Bytes that are synced are never written again, and the header goes with the first byte.
    const from = Math.max(write.offset, file.name.offset);
    const firstPosition = from === 0 ? 0 : CONTAINER_HEADER_BYTES + from;
    let bufferPosition = CONTAINER_HEADER_BYTES + write.offset - pageOffsetOf(write);
    const store = async (end: number): Promise<void> => {
      signal.throwIfAborted();
      const start = Math.min(end, Math.max(0, firstPosition - bufferPosition));
      await this.#directIo.write(
        { buffered, direct },
        buffer.subarray(start, end),
        bufferPosition + start,
      );
      bufferPosition += end;
    };
    try {
      await store(pageOffsetOf(write) + firstFilled);
      if (body.finished) return;
      for (let done = firstFilled; done < write.length;) {
        const filled = await body.fill(buffer);
        await store(filled);
        done += filled;
      }
    } finally {
      if (direct !== undefined) await this.#io.close(direct);
    }
    // The disk may have been swapped while a long body was written.
    await this.#io.checkMarker();
  }

  /** Renames the synced file, to record its progress or to make it a complete share. */
  async #commit(
    append: Append,
    { name, isNew }: OpenPartial<number>,
  ): Promise<Appended['outcome']> {
    const { share, write, signal } = append;
    const isLast = isLastWrite(append);
    const directory = isLast ? bucketPath(share.storageIndex) : INCOMING;
    await this.#directories.syncAncestors(directory);
    signal.throwIfAborted();
    const isRenamed = isLast
      ? await this.#partials.publish(name, sharePath(share))
      : await this.#partials.advance(name, write.offset + write.length);
    if (!isRenamed) return 'gone';
    await this.#io.syncDirectory(directory);
    // Two processes that began the share at the same moment have made a file each.
    if (isLast && !isNew) await this.#partials.release(name.key);
    return isLast ? 'complete' : 'partial';
  }
}

function isLastWrite({ share, write }: Append): boolean {
  return write.offset + write.length === share.shareBytes;
}

/** How far into a page of its file a write begins. */
function pageOffsetOf({ offset }: Write): number {
  return (CONTAINER_HEADER_BYTES + offset) % ALIGNMENT_BYTES;
}
