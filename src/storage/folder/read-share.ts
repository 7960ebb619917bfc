import { constants } from 'node:fs';
import { system, ignoreErrorCodes } from '../../base/fs.js';
import { CONTAINER_HEADER_BYTES, containedShareBytes } from '../share-container.js';
import type { ByteRange } from '../storage-server.js';

const PIECE_BYTES = 1024 * 1024;
/** Without this, a pipe in a share's place would keep a thread for ever. */
const READ_FLAGS = constants.O_RDONLY | constants.O_NONBLOCK;

/** Reads a range of the share in a container, or gives undefined if there is no such file. */
export async function readShare(
  path: string,
  { offset, length }: ByteRange,
  onPiece: () => void,
): Promise<Uint8Array | undefined> {
  const descriptor = await ignoreErrorCodes(system.open(path, READ_FLAGS), 'ENOENT');
  if (descriptor === undefined) return undefined;
  try {
    const header = await readUpTo(descriptor, 0, CONTAINER_HEADER_BYTES, onPiece);
    const shareBytes = containedShareBytes(header, (await system.fstat(descriptor)).size);
    const wanted = Math.max(0, Math.min(length, shareBytes - offset));
    return await readUpTo(descriptor, CONTAINER_HEADER_BYTES + offset, wanted, onPiece);
  } finally {
    await system.close(descriptor);
  }
}

async function readUpTo(
  descriptor: number,
  position: number,
  length: number,
  onPiece: () => void,
): Promise<Uint8Array> {
  const bytes = new Uint8Array(length);
  for (let done = 0; done < length;) {
    const piece = Math.min(PIECE_BYTES, length - done);
    const { bytesRead } = await system.read(descriptor, bytes, done, piece, position + done);
    if (bytesRead === 0) return bytes.subarray(0, done);
    done += bytesRead;
    onPiece();
  }
  return bytes;
}
