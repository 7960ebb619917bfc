import { ignoreErrorCodes, succeeds } from '../../base/fs.js';
import { Semaphore } from '../../base/semaphore.js';
import { offline } from '../folder/folder-errors.js';
import { coalesce, type FolderIo } from '../folder/folder-io.js';
import { INCOMING } from '../folder/partial-name.js';
import { MAX_RECORD_BYTES } from '../record-paths.js';
import type { ByteRange, Call } from '../storage-server.js';
import { PIECE_BYTES } from './packets.js';
import {
  closeLater,
  fileSizeOf,
  readContainer,
  readNames,
  readRange,
  withFile,
} from './remote-reads.js';
import type { SftpAddress } from './sftp-address.js';
import type { SftpConnections } from './sftp-connections.js';
import { classifyRefusal } from './sftp-errors.js';
import { SftpRefusal, type DiskSpace, type RemoteFile, type SftpSession } from './sftp-session.js';

/** The limit on files and directories that are open to be read or synced. */
const MAX_READERS = 64;
/** How a server says that it does not open or sync directories. */
const NO_DIRECTORY_SYNC = ['EINVAL', 'EACCES', 'ENOSYS', 'EROFS'];

/** The files of a folder on an SFTP server. */
export class SftpIo implements FolderIo<RemoteFile> {
  readonly root: string;
  readonly incoming = coalesce(() => this.namesIn(INCOMING));
  readonly checkMarker = coalesce(() =>
    this.run(async (session) => {
      const marker = await ignoreErrorCodes(session.stat(this.absolute(this.#marker)), 'EACCES');
      if (!marker) throw offline(this.root, undefined);
    }),
  );
  readonly freeBytes = coalesce(async () => {
    const space = await this.space();
    return space?.isReadOnly ? 0 : (space?.freeBytes ?? Infinity);
  });
  readonly #connections: SftpConnections;
  readonly #address: SftpAddress;
  readonly #marker: string;
  readonly #readers = new Semaphore(MAX_READERS);
  #syncsDirectories = false;

  constructor(connections: SftpConnections, address: SftpAddress, marker: string) {
    this.#connections = connections;
    this.#address = address;
    this.#marker = marker;
    this.root = address.url;
  }

  /** Whether a directory has been synced, which not every server with `fsync` can do. */
  get syncsDirectories(): boolean {
    return this.#syncsDirectories;
  }

  absolute(path: string): string {
    const { path: root } = this.#address;
    return path === '.' ? root : `${root === '/' ? '' : root}/${path}`;
  }

  watch(call: Call): () => void {
    return this.#connections.watch(call);
  }

  /** Runs a job on the main connection, and turns the server's refusals into `StorageError`s. */
  async run<T>(job: (session: SftpSession) => Promise<T>): Promise<T> {
    const session = await this.#connections.main();
    return job(session).catch((error: unknown) => {
      throw error instanceof SftpRefusal ? classifyRefusal(this.root, error) : error;
    });
  }

  /** Resolves to undefined if the server does not say. */
  async space(): Promise<DiskSpace | undefined> {
    const session = await this.#connections.main();
    return session.space(this.#address.path).catch((error: unknown) => {
      if (error instanceof SftpRefusal) return undefined;
      throw error;
    });
  }

  namesIn(path: string): Promise<string[]> {
    return this.#read((session) => readNames(session, this.absolute(path)));
  }

  makeDirectory(path: string): Promise<boolean> {
    return this.#change((session) => makeDirectory(session, this.absolute(path)));
  }

  syncDirectory(path: string): Promise<void> {
    return this.#read((session) => this.#syncDirectory(session, this.absolute(path)));
  }

  /** Makes the folder itself, and those above it. */
  createRoot(): Promise<void> {
    const create = async (session: SftpSession, path: string): Promise<void> => {
      const parent = path.replace(/\/[^/]*$/, '') || '/';
      if (parent === path || (await session.stat(path))?.type === 'directory') return;
      await create(session, parent);
      await makeDirectory(session, path);
      await this.#syncDirectory(session, parent);
    };
    return this.#change((session) => create(session, this.#address.path));
  }

  removeIfEmpty(path: string): Promise<boolean> {
    return this.run(async (session) => {
      try {
        await ignoreErrorCodes(session.removeDirectory(this.absolute(path)), 'ENOENT');
        return true;
      } catch (error) {
        if (error instanceof SftpRefusal && (await this.namesIn(path)).length > 0) return false;
        throw error;
      }
    });
  }

  open(path: string, flags: 'wx' | 'r+'): Promise<RemoteFile | undefined> {
    return this.#change((session) =>
      ignoreErrorCodes(session.open(this.absolute(path), flags), 'ENOENT'),
    );
  }

  async write(file: RemoteFile, bytes: Uint8Array, position: number): Promise<void> {
    const writes: Promise<void>[] = [];
    for (let at = 0; at < bytes.length; at += PIECE_BYTES) {
      const piece = bytes.subarray(at, at + PIECE_BYTES);
      writes.push(file.session.pieces.run(() => this.writePiece(file, piece, position + at)));
    }
    // No piece may still be waiting when the caller closes the file.
    await Promise.allSettled(writes);
    await Promise.all(writes);
  }

  /** Sends one write before it returns. The caller holds one of the session's `pieces`. */
  writePiece(file: RemoteFile, bytes: Uint8Array, position: number): Promise<void> {
    return this.#diagnosed(file.session.write(file, bytes, position));
  }

  async syncFile(file: RemoteFile): Promise<void> {
    await this.#diagnosed(file.session.sync(file));
  }

  close(file: RemoteFile): Promise<void> {
    return this.#diagnosed(file.session.close(file));
  }

  move(from: string, to: string): Promise<boolean> {
    return this.#change(async (session) => {
      const source = this.absolute(from);
      const target = this.absolute(to);
      try {
        return await succeeds(session.rename(source, target), 'ENOENT');
      } catch (error) {
        if (!(error instanceof SftpRefusal)) throw error;
        if (!(await session.stat(source))) return false;
        if (session.has('rename') || fileSizeOf(await session.stat(target)) === undefined) {
          throw error;
        }
        // Removing the target first would lose it if the connection broke just then.
        await ignoreErrorCodes(session.remove(source), 'ENOENT');
        return false;
      }
    });
  }

  remove(path: string): Promise<boolean> {
    return this.run((session) => succeeds(session.remove(this.absolute(path)), 'ENOENT'));
  }

  sizeOf(path: string): Promise<number | undefined> {
    return this.run(async (session) => fileSizeOf(await session.stat(this.absolute(path))));
  }

  async shareLength(path: string): Promise<number | undefined> {
    return (await this.#readContainer(path, { offset: 0, length: 0 }))?.shareBytes;
  }

  async readShare(
    path: string,
    range: ByteRange,
    onPiece: () => void,
  ): Promise<Uint8Array | undefined> {
    return (await this.#readContainer(path, range, onPiece))?.bytes;
  }

  readRecord(path: string): Promise<Uint8Array | null> {
    return this.#read(async (session) => {
      const attributes = await session.stat(this.absolute(path));
      if (!attributes) return null;
      const length = fileSizeOf(attributes);
      if (length === undefined || length > MAX_RECORD_BYTES) return new Uint8Array();
      const read = (file: RemoteFile) => readRange(file, { offset: 0, length });
      return (await withFile(session, this.absolute(path), read)) ?? null;
    });
  }

  /** The file's type is checked first, because opening a named pipe would block the server. */
  async #readContainer(path: string, range: ByteRange, onPiece?: () => void) {
    const size = await this.sizeOf(path);
    if (size === undefined) return undefined;
    const container = { path: this.absolute(path), size };
    return this.#read((session) => readContainer(session, container, range, onPiece));
  }

  /** OpenSSH opens a directory as if it were a file, and can then sync it. */
  async #syncDirectory(session: SftpSession, path: string): Promise<void> {
    if (!session.has('fsync')) return;
    const unsupported = [...NO_DIRECTORY_SYNC, ...(this.#syncsDirectories ? [] : ['FAILURE'])];
    const directory = await ignoreErrorCodes(session.open(path, 'r'), ...unsupported, 'ENOENT');
    if (!directory) return;
    const syncing = session.sync(directory);
    closeLater(directory);
    if (await ignoreErrorCodes(syncing, ...NO_DIRECTORY_SYNC)) this.#syncsDirectories = true;
  }

  #read<T>(job: (session: SftpSession) => Promise<T>): Promise<T> {
    return this.#readers.run(() => this.run(job));
  }

  #change<T>(job: (session: SftpSession) => Promise<T>): Promise<T> {
    return this.run((session) => this.#diagnosed(job(session)));
  }

  /** If a change fails with no reason, this asks whether the disk is full or read-only. */
  #diagnosed<T>(change: Promise<T>): Promise<T> {
    return change.catch(async (error: unknown) => {
      if (!(error instanceof SftpRefusal)) throw error;
      const space = error.code === 'FAILURE' ? await this.space() : undefined;
      throw classifyRefusal(this.root, error, space);
    });
  }
}

/** No status says that a directory exists already, so the same round trip asks that too. */
async function makeDirectory(session: SftpSession, path: string): Promise<boolean> {
  const [made, found] = await Promise.allSettled([
    succeeds(session.makeDirectory(path), 'ENOENT'),
    session.stat(path),
  ]);
  if (made.status === 'fulfilled') return made.value;
  if (found.status === 'fulfilled' && found.value?.type === 'directory') return true;
  throw made.reason;
}
