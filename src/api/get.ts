import { Readable } from 'node:stream';
import * as z from 'zod/mini';
import { CancelScope } from '../base/cancel-scope.js';
import { hasCode, WaybillError } from '../errors.js';
import { parseCap, type Cap, type MemberCap, type VerifyCap } from '../format/cap.js';
import { decryptMember, MEMBER_TAG_BYTES } from '../format/pack.js';
import { callIgnoringErrors } from '../base/call-ignoring-errors.js';
import { downloadPlaintext } from '../transfer/download/download-plaintext.js';
import { MAX_CACHED_RANGE_BYTES } from '../transfer/download/range-reader.js';
import { FUNCTION, optionsOf, SIGNAL, TEXT, validate, wholeNumber } from '../base/validate.js';
import { writeOutputFile } from '../transfer/output-file.js';
import type { Runtime } from './runtime.js';

/** What to read of a file, and who watches. */
export interface GetOptions {
  /** The first byte. */
  readonly offset?: number;
  /** By default, to the end. A range is cut at the end of the file. */
  readonly length?: number;
  readonly signal?: AbortSignal;
  readonly onProgress?: (progress: { readonly bytes: number; readonly totalBytes: number }) => void;
}

type ReadableCap = Exclude<Cap, VerifyCap>;

const CAP = z.string('a string');
const OPTIONS = optionsOf({
  offset: wholeNumber(0),
  length: wholeNumber(0),
  signal: SIGNAL,
  onProgress: FUNCTION,
});

export async function getToFile(
  runtime: Runtime,
  text: string,
  path: string,
  options: GetOptions,
): Promise<{ bytes: number }> {
  const cap = readableCap(text, options);
  validate('The path to write', path, TEXT);
  if (cap.kind.startsWith('DIR2')) {
    const problem = 'This is the cap of a directory. Restore it as a tree (get -r).';
    throw new WaybillError('INVALID_ARGUMENT', problem);
  }
  const bytes = await runtime.run(
    (signal) => writeOutputFile(path, plaintext(runtime, cap, { ...options, signal })),
    options.signal,
  );
  return { bytes };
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
  { offset = 0, length, signal, onProgress }: GetOptions & { readonly signal: AbortSignal },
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
