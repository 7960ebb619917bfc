import { ignoreErrorCodes } from '../../base/fs.js';
import { Semaphore } from '../../base/semaphore.js';
import { quoteServerText } from '../http/server-text.js';
import {
  badPacket,
  EXTENSION,
  REPLY,
  REQUEST,
  type Attributes,
  type Field,
  type PacketReader,
} from './packets.js';
import type { SftpChannel } from './sftp-channel.js';

/** Reads or writes in flight. 72 pieces fill OpenSSH's window of 2 MiB, with some to spare. */
const MAX_PIECES = 72;
const NO_ATTRIBUTES = 0;
const OPEN_FLAGS = { r: 0x01, 'r+': 0x02, wx: 0x02 | 0x08 | 0x20 };
const READ_ONLY_FLAG = 1;

/**
 * The statuses, by the names of the system errors that they stand for. Version 3 reports most
 * errors as `FAILURE`, but some servers use the later codes for a full disk and a full quota.
 */
const STATUS_CODES: Partial<Record<number, string>> = {
  1: 'EOF',
  2: 'ENOENT',
  3: 'EACCES',
  5: 'EINVAL',
  8: 'ENOSYS',
  12: 'EROFS',
  14: 'ENOSPC',
  15: 'EDQUOT',
};

/** A request that the server answered with an error. */
export class SftpRefusal extends Error {
  constructor(
    readonly code: string,
    message: string,
  ) {
    super(message);
  }
}

/** A file or directory that is open in one session. */
export interface RemoteFile {
  readonly session: SftpSession;
  readonly handle: Uint8Array;
}

export interface DiskSpace {
  readonly totalBytes: number;
  readonly freeBytes: number;
  readonly isReadOnly: boolean;
}

/** The operations of SFTP on one connection. Each sends its request before it returns. */
export class SftpSession {
  /** Hold one of these for each read or write. */
  readonly pieces = new Semaphore(MAX_PIECES);
  readonly #onReply: () => void;
  readonly #extensions: Set<string>;

  /** `onReply` is called for each request that is answered. */
  constructor(
    readonly channel: SftpChannel,
    extensions: Iterable<string>,
    onReply: () => void,
  ) {
    this.#onReply = onReply;
    this.#extensions = new Set(extensions);
  }

  /** Whether the server has announced an extension, and has not since called it unsupported. */
  has(extension: keyof typeof EXTENSION): boolean {
    return this.#extensions.has(EXTENSION[extension]);
  }

  async open(path: string, flags: keyof typeof OPEN_FLAGS): Promise<RemoteFile> {
    const reply = await this.#ask(
      REPLY.handle,
      REQUEST.open,
      path,
      OPEN_FLAGS[flags],
      NO_ATTRIBUTES,
    );
    return { session: this, handle: Uint8Array.from(reply.bytes()) };
  }

  async openDirectory(path: string): Promise<RemoteFile> {
    const reply = await this.#ask(REPLY.handle, REQUEST.openDirectory, path);
    return { session: this, handle: Uint8Array.from(reply.bytes()) };
  }

  close({ handle }: RemoteFile): Promise<void> {
    return this.#order(REQUEST.close, handle);
  }

  /** It may give fewer bytes than were asked for. It gives none at the end of the file. */
  async read({ handle }: RemoteFile, position: number, length: number): Promise<Uint8Array> {
    const asked = this.#ask(REPLY.data, REQUEST.read, handle, BigInt(position), length);
    const bytes = (await ignoreErrorCodes(asked, 'EOF'))?.bytes() ?? new Uint8Array();
    if (bytes.length > length) throw badPacket('it has more bytes than were asked for');
    return bytes;
  }

  write({ handle }: RemoteFile, bytes: Uint8Array, position: number): Promise<void> {
    return this.#order(REQUEST.write, handle, BigInt(position), bytes);
  }

  /** The next names in a directory, or undefined at its end. */
  async readDirectory({ handle }: RemoteFile): Promise<string[] | undefined> {
    const reply = await ignoreErrorCodes(
      this.#ask(REPLY.names, REQUEST.readDirectory, handle),
      'EOF',
    );
    if (!reply) return undefined;
    const names: string[] = [];
    for (let left = reply.uint32(); left > 0; left--) {
      names.push(reply.text());
      reply.bytes();
      reply.attributes();
    }
    return names;
  }

  /** Resolves to undefined if there is no such file. */
  async stat(path: string): Promise<Attributes | undefined> {
    const asked = this.#ask(REPLY.attributes, REQUEST.stat, path);
    return (await ignoreErrorCodes(asked, 'ENOENT'))?.attributes();
  }

  async sizeOf({ handle }: RemoteFile): Promise<number | undefined> {
    return (await this.#ask(REPLY.attributes, REQUEST.statOpenFile, handle)).attributes().size;
  }

  remove(path: string): Promise<void> {
    return this.#order(REQUEST.remove, path);
  }

  makeDirectory(path: string): Promise<void> {
    return this.#order(REQUEST.makeDirectory, path, NO_ATTRIBUTES);
  }

  removeDirectory(path: string): Promise<void> {
    return this.#order(REQUEST.removeDirectory, path);
  }

  /** Without OpenSSH's extension, it fails if `to` exists. */
  async rename(from: string, to: string): Promise<void> {
    if (this.has('rename') && (await this.#extended('rename', REPLY.status, from, to))) return;
    await this.#order(REQUEST.rename, from, to);
  }

  /** Resolves to false if the server has no way to sync. */
  async sync({ handle }: RemoteFile): Promise<boolean> {
    return (await this.#extended('fsync', REPLY.status, handle)) !== undefined;
  }

  /** Resolves to undefined if the server has no way to tell. */
  async space(path: string): Promise<DiskSpace | undefined> {
    const reply = await this.#extended('statvfs', REPLY.extended, path);
    if (!reply) return undefined;
    const words = Array.from({ length: 10 }, () => reply.uint64());
    const [, unitBytes = 0, blocks = 0, , available = 0, , , , , flags = 0] = words;
    if (blocks === 0) return undefined;
    const isReadOnly = (flags & READ_ONLY_FLAG) !== 0;
    return { totalBytes: blocks * unitBytes, freeBytes: available * unitBytes, isReadOnly };
  }

  async #extended(
    extension: keyof typeof EXTENSION,
    expected: number,
    ...fields: Field[]
  ): Promise<PacketReader | undefined> {
    if (!this.has(extension)) return undefined;
    const asked = this.#ask(expected, REQUEST.extended, EXTENSION[extension], ...fields);
    const reply = await ignoreErrorCodes(asked, 'ENOSYS');
    if (!reply) this.#extensions.delete(EXTENSION[extension]);
    return reply;
  }

  async #order(type: number, ...fields: Field[]): Promise<void> {
    await this.#ask(REPLY.status, type, ...fields);
  }

  async #ask(expected: number, type: number, ...fields: Field[]): Promise<PacketReader> {
    const reply = await this.channel.request(type, ...fields);
    this.#onReply();
    const status = reply.type === REPLY.status ? reply.uint32() : 0;
    if (status !== 0) {
      const text = reply.isAtEnd ? '' : quoteServerText(reply.bytes(), []);
      throw new SftpRefusal(STATUS_CODES[status] ?? 'FAILURE', text || `status ${status}`);
    }
    if (reply.type !== expected) throw badPacket('it is of the wrong type');
    return reply;
  }
}
