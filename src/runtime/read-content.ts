import { buffer } from 'node:stream/consumers';
import { callIgnoringErrors } from '../base/call-ignoring-errors.js';
import { hasCode, WaybillError } from '../errors.js';
import { contentSizeOf, type Cap, type MemberCap, type VerifyCap } from '../format/cap.js';
import { decryptMember, MEMBER_TAG_BYTES } from '../format/pack.js';
import { readAt, type FileContent } from '../output/resumable-file.js';
import { DamagedFileError } from '../transfer/download/damaged-file-error.js';
import { downloadPlaintext } from '../transfer/download/download-plaintext.js';
import { MAX_CACHED_RANGE_BYTES } from '../transfer/download/range-reader.js';
import { verifiedPlaintextBytes } from '../transfer/download/verify-plaintext.js';
import type { Runtime } from './runtime.js';

/** What to read of a file, and who watches. */
export interface GetOptions {
  /** The first byte. */
  readonly offset?: number;
  /** By default, to the end. A range is cut at the end of the file. */
  readonly length?: number;
  readonly signal?: AbortSignal;
  readonly onProgress?: (progress: { readonly bytes: number; readonly totalBytes: number }) => void;
  /** Hears, at the end of `get`, how many verified bytes were on the disk already, if any were. */
  readonly onKept?: (bytes: number) => void;
}

export type ReadableCap = Exclude<Cap, VerifyCap>;
type ReadOptions = GetOptions & { readonly signal: AbortSignal };

/** A file, or a range of it, in the form that a restore to disk takes. */
export function contentOf(runtime: Runtime, cap: ReadableCap, options: ReadOptions): FileContent {
  const { offset = 0, length = Infinity, signal, onProgress } = options;
  const size = Math.max(0, Math.min(length, contentSizeOf(cap) - offset));
  const report = (bytes: number): void =>
    callIgnoringErrors(() => onProgress?.({ bytes, totalBytes: size }));
  const read = (start: number): AsyncIterable<Uint8Array> =>
    readPlaintext(runtime, cap, {
      offset: offset + start,
      length: size - start,
      signal,
      onProgress: ({ bytes }) => report(start + bytes),
    });
  return {
    size,
    read,
    async verifiedBytes(file) {
      if ('data' in cap || 'pack' in cap) {
        const local = await readAt(file, Buffer.alloc(size), 0);
        return local.equals(await buffer(read(0))) ? size : 0;
      }
      // The hashes cover whole segments, which a range need not have.
      if (size < cap.size) return 0;
      const { grid, clock, pacing } = runtime.services;
      grid.requireServers();
      return verifiedPlaintextBytes({
        ...runtime.shareSearch(cap),
        cap,
        clock,
        timeoutMs: pacing.timeoutMs,
        signal,
        read: (into, position) => readAt(file, into, position),
        onProgress: ({ doneBytes }) => report(doneBytes),
      });
    },
    isResumableAfter: (error) =>
      size === contentSizeOf(cap) &&
      error instanceof WaybillError &&
      !(error instanceof DamagedFileError),
  };
}

/** Reads one member of a pack, through the cache of open files and segments. */
export async function readMember(
  runtime: Runtime,
  { key, offset, size, pack }: MemberCap,
  signal: AbortSignal,
): Promise<Uint8Array> {
  runtime.services.grid.requireServers();
  const range = { offset, length: size + MEMBER_TAG_BYTES };
  return decryptMember(key, await runtime.ranges.read(pack, range, signal));
}

export async function* readPlaintext(
  runtime: Runtime,
  cap: ReadableCap,
  { offset = 0, length, signal, onProgress }: ReadOptions,
): AsyncGenerator<Uint8Array, void> {
  const report = (bytes: number, totalBytes: number): void =>
    callIgnoringErrors(() => onProgress?.({ bytes, totalBytes }));
  if ('data' in cap || 'pack' in cap) {
    const content = 'data' in cap ? cap.data : await readMember(runtime, cap, signal);
    const bytes = content.subarray(offset, length === undefined ? undefined : offset + length);
    if ('pack' in cap) report(bytes.length, bytes.length);
    if (bytes.length > 0) yield bytes;
    return;
  }
  const { grid, clock, pacing } = runtime.services;
  grid.requireServers();
  const search = runtime.shareSearch(cap);
  const rangeBytes = Math.max(0, Math.min(length ?? Infinity, cap.size - offset));
  try {
    if (rangeBytes > 0 && rangeBytes < cap.size && rangeBytes <= MAX_CACHED_RANGE_BYTES) {
      const range = { offset, length: rangeBytes };
      // The caller gets a copy, so that it cannot change the cache.
      yield Buffer.from(await runtime.ranges.read(cap, range, signal));
      report(rangeBytes, rangeBytes);
      return;
    }
    yield* downloadPlaintext({
      ...search,
      cap,
      range: { offset, length },
      clock,
      timeoutMs: pacing.timeoutMs,
      signal,
      onProgress: ({ doneBytes, totalBytes }) => report(doneBytes, totalBytes),
    });
  } catch (error) {
    if (hasCode(error, 'UNRECOVERABLE')) search.onMissing([]);
    throw error;
  }
}
