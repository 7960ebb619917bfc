import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import * as z from 'zod/mini';
import { callIgnoringErrors } from '../base/call-ignoring-errors.js';
import { CancelScope } from '../base/cancel-scope.js';
import { FUNCTION, optionsOf, SIGNAL, TEXT, validate, wholeNumber } from '../base/validate.js';
import { hasCode, WaybillError } from '../errors.js';
import {
  contentSizeOf,
  isDirectoryCap,
  parseCap,
  type Cap,
  type MemberCap,
  type VerifyCap,
} from '../format/cap.js';
import { decryptMember, MEMBER_TAG_BYTES } from '../format/pack.js';
import { NO_ATTRIBUTES, type FileAttributes } from '../output/file-attributes.js';
import { writeOutputFile } from '../output/output-file.js';
import { readAt, type FileContent, type RestoredFile } from '../output/resumable-file.js';
import { DamagedFileError } from '../transfer/download/damaged-file-error.js';
import { downloadPlaintext } from '../transfer/download/download-plaintext.js';
import { MAX_CACHED_RANGE_BYTES } from '../transfer/download/range-reader.js';
import { verifiedPlaintextBytes } from '../transfer/download/verify-plaintext.js';
import { processTags } from './process-tags.js';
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

const CAP = z.string('a string');
const OPTIONS = optionsOf({
  offset: wholeNumber(0),
  length: wholeNumber(0),
  signal: SIGNAL,
  onProgress: FUNCTION,
  onKept: FUNCTION,
});

export async function getToFile(
  runtime: Runtime,
  text: string,
  path: string,
  options: GetOptions,
): Promise<{ bytes: number }> {
  const { bytes } = await getWithAttributes(runtime, text, path, options, NO_ATTRIBUTES);
  return { bytes };
}

/** The same for an entry of a tree, which has a mode, a time and an owner. */
export async function getWithAttributes(
  runtime: Runtime,
  text: string,
  path: string,
  options: GetOptions,
  attributes: FileAttributes,
): Promise<RestoredFile & { bytes: number }> {
  const cap = readableCap(text, options);
  validate('The path to write', path, TEXT);
  if (isDirectoryCap(cap)) {
    const problem = 'This is the cap of a directory. Restore it as a tree (get -r).';
    throw new WaybillError('INVALID_ARGUMENT', problem);
  }
  return runtime.run(async (signal) => {
    const content = contentOf(runtime, cap, { ...options, signal });
    const restored = await writeOutputFile(path, content, attributes, processTags());
    if (restored.keptBytes > 0) callIgnoringErrors(() => options.onKept?.(restored.keptBytes));
    return { ...restored, bytes: content.size };
  }, options.signal);
}

/** A file, or a range of it, in the form that a restore to disk takes. */
export function contentOf(runtime: Runtime, cap: ReadableCap, options: ReadOptions): FileContent {
  const { offset = 0, length = Infinity, signal, onProgress } = options;
  const size = Math.max(0, Math.min(length, contentSizeOf(cap) - offset));
  const report = (bytes: number): void =>
    callIgnoringErrors(() => onProgress?.({ bytes, totalBytes: size }));
  const read = (start: number): AsyncIterable<Uint8Array> =>
    plaintext(runtime, cap, {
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

export function getStream(runtime: Runtime, text: string, options: GetOptions): Readable {
  runtime.requireOpen();
  const cap = readableCap(text, options);
  const scope = new CancelScope(runtime.scope.signal, options.signal);
  const chunks = plaintext(runtime, cap, { ...options, signal: scope.signal });
  return new Readable({
    read() {
      chunks.next().then(
        (next) => this.push(next.done ? null : next.value),
        (error: unknown) => this.destroy(error instanceof Error ? error : undefined),
      );
    },
    destroy(error, done) {
      scope.cancel();
      const finish = (): void => done(error);
      chunks.return().then(finish, finish);
    },
  });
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

function readableCap(text: string, options: GetOptions): ReadableCap {
  validate('A cap', text, CAP);
  validate('the options of get', options, OPTIONS);
  const cap = parseCap(text);
  if ('storageIndex' in cap) {
    const problem = 'This is a verify cap: it can check and repair its file, but not read it.';
    throw new WaybillError('INVALID_CAP', problem);
  }
  return cap;
}

async function* plaintext(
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
    if (hasCode(error, 'UNRECOVERABLE')) search.onMissing();
    throw error;
  }
}
