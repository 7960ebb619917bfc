import { constants } from 'node:fs';
import { ignoreErrorCodes, system } from '../../base/fs.js';
import { CONTAINER_HEADER_BYTES, containedShareBytes } from '../share-container.js';
import type { ByteRange } from '../storage-server.js';

/** A long read reports progress, and can be abandoned, after each piece of this size. */
const PIECE_BYTES = 1024 * 1024;
/** Without O_NONBLOCK, opening a named pipe at a share's path would block for ever. */
export const READ_FLAGS = constants.O_RDONLY | constants.O_NONBLOCK;

/** Reads a range of the share in a container. Resolves to undefined if there is no such file. */
export function readShare(
  path: string,
  { offset, length }: ByteRange,
  onPiece: () => void,
): Promise<Uint8Array | undefined> {
  return withShare(path, (descriptor, shareBytes) => {
    onPiece();
    const wanted = Math.max(0, Math.min(length, shareBytes - offset));
    return readUpTo(descriptor, CONTAINER_HEADER_BYTES + offset, wanted, onPiece);
  });
}

/** The length of the share in a container, or undefined if there is no such file. */
export function shareLength(path: string): Promise<number | undefined> {
  return withShare(path, (_, shareBytes) => Promise.resolve(shareBytes));
}

async function withShare<T>(
  path: string,
  use: (descriptor: number, shareBytes: number) => Promise<T>,
): Promise<T | undefined> {
  const descriptor = await ignoreErrorCodes(system.open(path, READ_FLAGS), 'ENOENT');
  if (descriptor === undefined) return undefined;
  try {
    const stats = await system.fstat(descriptor);
    if (!stats.isFile()) return undefined;
    const header = await readUpTo(descriptor, 0, CONTAINER_HEADER_BYTES);
    return await use(descriptor, containedShareBytes(header, stats.size));
  } finally {
    await system.close(descriptor);
  }
}

async function readUpTo(
  descriptor: number,
  position: number,
  length: number,
  onPiece?: () => void,
): Promise<Uint8Array> {
  const bytes = new Uint8Array(length);
  for (let done = 0; done < length;) {
    const piece = Math.min(PIECE_BYTES, length - done);
    const { bytesRead } = await system.read(descriptor, bytes, done, piece, position + done);
    if (bytesRead === 0) return bytes.subarray(0, done);
    done += bytesRead;
    onPiece?.();
  }
  return bytes;
}
