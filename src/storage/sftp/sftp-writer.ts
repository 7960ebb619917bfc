import { ignoreError } from '../../base/ignore-error.js';
import { Semaphore } from '../../base/semaphore.js';
import { TaskGroup } from '../../base/task-group.js';
import { BodyReader } from '../folder/body-reader.js';
import type { Directories } from '../folder/directories.js';
import type { Appender } from '../folder/layout-server.js';
import { INCOMING, keyOf, pathOf, type PartialName } from '../folder/partial-name.js';
import type { Partials } from '../folder/partials.js';
import {
  bucketPath,
  CONTAINER_HEADER_BYTES,
  containerHeader,
  sharePath,
} from '../share-container.js';
import type { Appended, PartialShare, Write } from '../storage-server.js';
import { PIECE_BYTES } from './packets.js';
import { closeLater } from './remote-reads.js';
import type { SftpConnections } from './sftp-connections.js';
import type { SftpIo } from './sftp-io.js';
import type { RemoteFile } from './sftp-session.js';

/** A file's shares, up to 256, are encoded together, so all must be able to stream at once. */
const MAX_WRITES = 256;
/** Beyond this, the file that was written longest ago is closed. */
const MAX_KEPT_FILES = 64;
/** A longer write does not fit in the window of one connection. */
const WINDOW_BYTES = 2 * 1024 * 1024;

/** A partial share's file, open on one connection or on two. */
interface Stream {
  readonly main: RemoteFile;
  second?: RemoteFile | undefined;
  readonly isNew: boolean;
  /** This many bytes are synced. */
  offset: number;
  /** Its name, once the last rename is answered. Undefined if it is gone. It never rejects. */
  name: Promise<PartialName | undefined>;
}

/**
 * Appends to shares over SFTP, in the order of a local folder: write, sync, and only then rename.
 *
 * A round trip in which no bytes flow is lost time. So the sync follows the last piece at once, a
 * share's file stays open for its next write, and the rename that records a write's progress is
 * answered while the next write is on its way. If that rename is lost, one write is sent again.
 */
export class SftpWriter implements Appender {
  readonly #io: SftpIo;
  readonly #connections: SftpConnections;
  readonly #directories: Directories;
  readonly #partials: Partials<RemoteFile>;
  readonly #writes = new Semaphore(MAX_WRITES);
  readonly #kept = new Map<string, Stream>();
  #renamesOpenFiles = true;

  constructor(
    io: SftpIo,
    connections: SftpConnections,
    directories: Directories,
    partials: Partials<RemoteFile>,
  ) {
    this.#io = io;
    this.#connections = connections;
    this.#directories = directories;
    this.#partials = partials;
  }

  async append(
    share: PartialShare,
    write: Write,
    signal: AbortSignal,
  ): Promise<Appended['outcome']> {
    const outcome = await this.#writes.run(() => this.#append(share, write, signal), signal);
    if (outcome === 'gone') await this.#io.checkMarker();
    return outcome;
  }

  async settle(key: string): Promise<void> {
    const stream = this.#take(key);
    if (!stream) return;
    filesOf(stream).forEach(closeLater);
    await stream.name;
  }

  /** Resolves once every write that has succeeded is recorded in its file's name. */
  async flush(): Promise<void> {
    await Promise.all([...this.#kept.values()].map(({ name }) => name));
  }

  async #append(share: PartialShare, write: Write, signal: AbortSignal) {
    const key = keyOf(share);
    const stream = await this.#open(key, write.offset);
    if (!stream) return 'gone';
    const isWhole = this.#isWhole(stream);
    const isLast = write.offset + write.length === share.shareBytes;
    // A server that cannot sync may store a file only when it is closed.
    const mayKeep = !isLast && stream.main.session.has('fsync');
    let name: PartialName | undefined;
    try {
      if (write.length > WINDOW_BYTES) await this.#openSecond(stream);
      await this.#store(stream, share, write, signal);
      name = await stream.name;
      if (!(await isWhole)) {
        await this.#partials.release(key);
        name = undefined;
      }
      signal.throwIfAborted();
    } catch (error) {
      filesOf(stream).forEach(closeLater);
      throw error;
    }
    stream.offset = Math.max(stream.offset, write.offset + write.length);
    if (name && mayKeep && this.#renamesOpenFiles) {
      this.#keep(stream, name);
      return 'partial';
    }
    const directory = isLast ? bucketPath(share.storageIndex) : INCOMING;
    await Promise.all([
      ...filesOf(stream).map((file) => this.#io.close(file)),
      name && this.#prepare(directory),
    ]);
    signal.throwIfAborted();
    if (!name) return 'gone';
    if (isLast) return (await this.#publish(stream, name, share)) ? 'complete' : 'gone';
    if (!(await this.#partials.advance(name, stream.offset))) return 'gone';
    await this.#io.syncDirectory(INCOMING);
    return 'partial';
  }

  async #open(key: string, offset: number): Promise<Stream | undefined> {
    const kept = this.#kept.get(key);
    if (kept?.offset === offset && filesOf(kept).every(({ session }) => session.channel.isOpen)) {
      return this.#take(key);
    }
    await Promise.all([this.settle(key), this.#io.checkMarker()]);
    const file = await this.#partials.open(key, offset);
    if (!file) return undefined;
    const { descriptor: main, name, isNew } = file;
    return { main, isNew, offset: name.offset, name: Promise.resolve(name) };
  }

  /** Whether a file still has the bytes that were synced. It asks before the first piece is sent. */
  async #isWhole({ main, offset }: Stream): Promise<boolean> {
    // If the connection or the disk has a fault, the write itself will report it.
    const size = offset === 0 ? undefined : await main.session.sizeOf(main).catch(ignoreError);
    return size === undefined || size >= CONTAINER_HEADER_BYTES + offset;
  }

  /** Without it, the write is only slower. */
  async #openSecond(stream: Stream): Promise<void> {
    if (stream.second || !stream.main.session.has('fsync') || !this.#renamesOpenFiles) return;
    const session = this.#connections.second();
    const name = session && (await stream.name);
    if (!name) return;
    stream.second = await session.open(this.#io.absolute(pathOf(name)), 'r+').catch(ignoreError);
  }

  /** Sends the body, and resolves once every piece is confirmed and synced. */
  async #store(stream: Stream, share: PartialShare, write: Write, signal: AbortSignal) {
    const requests = new TaskGroup(Infinity, signal);
    const body = new BodyReader(write, requests.signal);
    const buffer = Buffer.allocUnsafe(PIECE_BYTES);
    // Bytes that are synced are never written again, and the header goes with the first byte.
    const from = stream.offset === 0 ? 0 : CONTAINER_HEADER_BYTES + stream.offset;
    const send = async (): Promise<void> => {
      let position = write.offset === 0 ? 0 : CONTAINER_HEADER_BYTES + write.offset;
      do {
        const header = position === 0 ? containerHeader(share.shareBytes) : new Uint8Array();
        buffer.set(header);
        // Pieces end on page boundaries, so the two connections never write to one page at once.
        const room = buffer.subarray(header.length, PIECE_BYTES - (position % PIECE_BYTES));
        const length = header.length + (await body.fill(room));
        const skipped = Math.max(0, from - position);
        if (skipped < length) {
          const isOdd = Math.floor(position / PIECE_BYTES) % 2 === 1;
          const file = isOdd && stream.second ? stream.second : stream.main;
          const release = await file.session.pieces.acquirePermit(requests.signal);
          const piece = buffer.subarray(skipped, length);
          void requests.watch(
            this.#io.writePiece(file, piece, position + skipped).finally(release),
          );
        }
        position += length;
      } while (!body.finished);
      // A server handles the requests on one file in order. The disk may have been swapped meanwhile.
      await Promise.all([
        ...filesOf(stream).map((file) => this.#io.syncFile(file)),
        this.#io.checkMarker(),
      ]);
    };
    await requests.complete(send).finally(() => body.stop());
  }

  async #prepare(directory: string): Promise<void> {
    if (directory !== INCOMING) await this.#directories.make(directory);
    await this.#directories.syncAncestors(directory);
  }

  async #publish(stream: Stream, name: PartialName, share: PartialShare): Promise<boolean> {
    if (!(await this.#partials.publish(name, sharePath(share)))) return false;
    await Promise.all([
      this.#io.syncDirectory(bucketPath(share.storageIndex)),
      // Two processes that began the share at the same moment have made a file each.
      !stream.isNew && this.#partials.release(name.key),
    ]);
    return true;
  }

  /** Starts to record a stream's progress, and leaves it open. */
  #keep(stream: Stream, name: PartialName): void {
    const { offset } = stream;
    stream.name = this.#partials.advance(name, offset).then(
      (isThere) => {
        if (!isThere) return undefined;
        // A name that is not durable costs only progress. A failing disk fails the next write too.
        this.#prepare(INCOMING)
          .then(() => this.#io.syncDirectory(INCOMING))
          .catch(ignoreError);
        return { ...name, offset };
      },
      () => {
        // Windows does not rename an open file. The next write closes it, and renames it then.
        if (stream.main.session.channel.isOpen) this.#renamesOpenFiles = false;
        return name;
      },
    );
    void this.settle(name.key);
    this.#kept.set(name.key, stream);
    const [oldest = name.key] = this.#kept.keys();
    if (this.#kept.size > MAX_KEPT_FILES) void this.settle(oldest);
  }

  #take(key: string): Stream | undefined {
    const stream = this.#kept.get(key);
    this.#kept.delete(key);
    return stream;
  }
}

function filesOf({ main, second }: Stream): RemoteFile[] {
  return second ? [main, second] : [main];
}
