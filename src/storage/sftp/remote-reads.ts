import pMap from 'p-map';
import { ignoreErrorCodes } from '../../base/fs.js';
import { ignoreError } from '../../base/ignore-error.js';
import { containedShareBytes, CONTAINER_HEADER_BYTES } from '../share-container.js';
import type { ByteRange } from '../storage-server.js';
import { badPacket, PIECE_BYTES, type Attributes } from './packets.js';
import type { RemoteFile, SftpSession } from './sftp-session.js';

const MAX_PIECES_PER_READ = 64;
const MAX_NAMES = 1_000_000;
/** A directory is read this many batches at a time. Two cover a short one and its end. */
const FIRST_BATCHES = 2;
const LATER_BATCHES = 16;

/** The size of a regular file, or undefined for anything else. */
export function fileSizeOf(attributes: Attributes | undefined): number | undefined {
  if (!attributes || (attributes.type ?? 'file') !== 'file') return undefined;
  if (attributes.size === undefined) throw badPacket("it lacks a file's size");
  return attributes.size;
}

/** The names in a directory, or none if it is missing. */
export async function readNames(session: SftpSession, path: string): Promise<string[]> {
  const directory = await ignoreErrorCodes(session.openDirectory(path), 'ENOENT');
  if (!directory) return [];
  const names: string[] = [];
  try {
    for (let count = FIRST_BATCHES; names.length < MAX_NAMES; count = LATER_BATCHES) {
      const asked = Array.from({ length: count }, () => session.readDirectory(directory));
      for (const batch of await Promise.allSettled(asked)) {
        // What a server answers to requests beyond the end does not matter.
        if (batch.status === 'rejected') throw batch.reason;
        if (!batch.value?.length) return names.filter((name) => !/^\.\.?$|\//.test(name));
        names.push(...batch.value);
      }
    }
    throw badPacket('a directory has no end');
  } finally {
    closeLater(directory);
  }
}

/** Reads a range of the share in a container of this size. Undefined if the file has gone. */
export function readContainer(
  session: SftpSession,
  { path, size }: { readonly path: string; readonly size: number },
  { offset, length }: ByteRange,
  onPiece?: () => void,
): Promise<{ shareBytes: number; bytes: Uint8Array } | undefined> {
  return withFile(session, path, async (file) => {
    const position = CONTAINER_HEADER_BYTES + offset;
    const [header, bytes] = await Promise.all([
      readRange(file, { offset: 0, length: CONTAINER_HEADER_BYTES }),
      readRange(file, { offset: position, length: clamp(size - position, length) }, onPiece),
    ]);
    const shareBytes = containedShareBytes(header, size);
    return { shareBytes, bytes: bytes.subarray(0, clamp(shareBytes - offset, length)) };
  });
}

export async function withFile<T>(
  session: SftpSession,
  path: string,
  use: (file: RemoteFile) => Promise<T>,
): Promise<T | undefined> {
  const file = await ignoreErrorCodes(session.open(path, 'r'), 'ENOENT');
  return file && use(file).finally(() => closeLater(file));
}

/** Reads a range with many requests in flight. It stops at the end of the file. */
export async function readRange(
  file: RemoteFile,
  { offset, length }: ByteRange,
  onPiece?: () => void,
): Promise<Uint8Array> {
  const { session } = file;
  const bytes = new Uint8Array(length);
  let end = length;
  let isOver = false;
  const readPiece = async (start: number): Promise<void> => {
    const stop = Math.min(length, start + PIECE_BYTES);
    // After a failure the handle is closed, and the server may have given its name to another file.
    for (let at = start; at < Math.min(stop, end) && !isOver;) {
      const piece = await session.read(file, offset + at, stop - at);
      if (piece.length === 0) end = Math.min(end, at);
      bytes.set(piece, at);
      at += piece.length;
      onPiece?.();
    }
  };
  const starts = Array.from({ length: Math.ceil(length / PIECE_BYTES) }, (_, n) => n * PIECE_BYTES);
  await pMap(starts, (start) => session.pieces.run(() => readPiece(start)), {
    concurrency: MAX_PIECES_PER_READ,
  }).finally(() => (isOver = true));
  return bytes.subarray(0, end);
}

/** Closes a file whose closing can lose nothing, without a round trip's wait. */
export function closeLater(file: RemoteFile): void {
  file.session.close(file).catch(ignoreError);
}

function clamp(value: number, max: number): number {
  return Math.max(0, Math.min(value, max));
}
