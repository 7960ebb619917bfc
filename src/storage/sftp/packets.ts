/* The wire format of SFTP version 3 (draft-ietf-secsh-filexfer-02), with OpenSSH's extensions. */
import { StorageError } from '../storage-error.js';

export const PROTOCOL_VERSION = 3;
/** Every server takes reads and writes of this size. */
export const PIECE_BYTES = 32 * 1024;
/** Four times the longest packet that OpenSSH sends. */
const MAX_PACKET_BYTES = 1024 * 1024;

export const REQUEST = {
  init: 1,
  open: 3,
  close: 4,
  read: 5,
  write: 6,
  openDirectory: 11,
  readDirectory: 12,
  remove: 13,
  makeDirectory: 14,
  removeDirectory: 15,
  stat: 17,
  rename: 18,
  extended: 200,
  statOpenFile: 8,
} as const;

export const REPLY = {
  version: 2,
  status: 101,
  handle: 102,
  data: 103,
  names: 104,
  attributes: 105,
  extended: 201,
} as const;

export const EXTENSION = {
  fsync: 'fsync@openssh.com',
  rename: 'posix-rename@openssh.com',
  statvfs: 'statvfs@openssh.com',
} as const;

const ATTRIBUTE = { size: 1, owner: 2, mode: 4, times: 8, extended: 0x80000000 };
const FILE_TYPE = { mask: 0o170000, file: 0o100000, directory: 0o040000 };

/** A number has 32 bits, and a bigint 64. Text and bytes go behind their length. */
export type Field = number | bigint | string | Uint8Array;

export interface Attributes {
  readonly size: number | undefined;
  /** Undefined if the server does not say. */
  readonly type: 'file' | 'directory' | 'other' | undefined;
}

export function encodePacket(type: number, fields: readonly Field[]): Buffer {
  const values = fields.map((field) => (typeof field === 'string' ? Buffer.from(field) : field));
  const length = values.reduce<number>(
    (sum, value) =>
      sum + (typeof value === 'number' ? 4 : typeof value === 'bigint' ? 8 : 4 + value.length),
    1,
  );
  const packet = Buffer.allocUnsafe(4 + length);
  let at = packet.writeUInt8(type, packet.writeUInt32BE(length));
  for (const value of values) {
    if (typeof value === 'number') at = packet.writeUInt32BE(value, at);
    else if (typeof value === 'bigint') at = packet.writeBigUInt64BE(value, at);
    else {
      at = packet.writeUInt32BE(value.length, at);
      packet.set(value, at);
      at += value.length;
    }
  }
  return packet;
}

/** Cuts a stream of bytes into packets. */
export class PacketSplitter {
  #rest: Buffer = Buffer.alloc(0);

  *split(chunk: Buffer): Generator<PacketReader> {
    this.#rest = this.#rest.length === 0 ? chunk : Buffer.concat([this.#rest, chunk]);
    while (this.#rest.length >= 4) {
      const end = 4 + this.#rest.readUInt32BE();
      if (end > MAX_PACKET_BYTES) throw badPacket('it is too long');
      if (this.#rest.length < end) return;
      const packet = this.#rest.subarray(4, end);
      this.#rest = this.#rest.subarray(end);
      yield new PacketReader(packet);
    }
  }
}

/** Reads a packet's fields in order. */
export class PacketReader {
  readonly type: number;
  #rest: Buffer;

  constructor(packet: Buffer) {
    this.#rest = packet;
    this.type = this.#take(1).readUInt8();
  }

  get isAtEnd(): boolean {
    return this.#rest.length === 0;
  }

  uint32(): number {
    return this.#take(4).readUInt32BE();
  }

  uint64(): number {
    return Number(this.#take(8).readBigUInt64BE());
  }

  bytes(): Buffer {
    return this.#take(this.uint32());
  }

  text(): string {
    return this.bytes().toString();
  }

  attributes(): Attributes {
    const flags = this.uint32();
    const size = flags & ATTRIBUTE.size ? this.uint64() : undefined;
    if (flags & ATTRIBUTE.owner) this.#take(8);
    const kind = flags & ATTRIBUTE.mode ? this.uint32() & FILE_TYPE.mask : 0;
    if (flags & ATTRIBUTE.times) this.#take(8);
    const pairs = flags & ATTRIBUTE.extended ? this.uint32() : 0;
    for (let field = 0; field < 2 * pairs; field++) this.bytes();
    if (kind === FILE_TYPE.file) return { size, type: 'file' };
    if (kind === FILE_TYPE.directory) return { size, type: 'directory' };
    return { size, type: kind === 0 ? undefined : 'other' };
  }

  #take(length: number): Buffer {
    if (length > this.#rest.length) throw badPacket('it is cut short');
    const taken = this.#rest.subarray(0, length);
    this.#rest = this.#rest.subarray(length);
    return taken;
  }
}

export function badPacket(flaw: string): StorageError {
  return new StorageError('transient', `The SFTP server's reply makes no sense: ${flaw}.`);
}
