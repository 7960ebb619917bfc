import { Readable } from 'node:stream';
import * as z from 'zod/mini';
import { CancelScope } from '../base/cancel-scope.js';
import { toBase32 } from '../format/base32.js';
import type { Placement } from '../placement/layout.js';
import { hasCode, WaybillError } from '../errors.js';
import { parseCap, type ChkCap, type LiteralCap } from '../format/cap.js';
import { storageIndexOf } from '../format/hashes.js';
import { callIgnoringErrors } from '../base/call-ignoring-errors.js';
import { downloadPlaintext } from '../transfer/download/download-plaintext.js';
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

const CAP = z.string('a string');
const OPTIONS = optionsOf({ offset: wholeNumber(0), length: wholeNumber(0), signal: SIGNAL, onProgress: FUNCTION });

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

function readableCap(text: string, options: GetOptions): ChkCap | LiteralCap {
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
  cap: ChkCap | LiteralCap,
  { offset = 0, length, signal, onProgress }: GetOptions,
): AsyncGenerator<Uint8Array, void> {
  if ('data' in cap) {
    const bytes = cap.data.subarray(offset, length === undefined ? undefined : offset + length);
    if (bytes.length > 0) yield bytes;
    return;
  }
  const { grid, clock, pacing } = runtime.services;
  grid.requireServers();
  const storageIndex = storageIndexOf(cap.key);
  const report = (copies: readonly Placement[]): void => {
    const recording = runtime.tryDamageRecords((records) =>
      records.report(toBase32(storageIndex), copies),
    );
    void runtime.scope.track(recording);
  };
  try {
    yield* downloadPlaintext({
      cap,
      servers: grid.order(storageIndex),
      range: { offset, length },
      clock,
      timeoutMs: pacing.timeoutMs,
      signal,
      onProgress: ({ doneBytes, totalBytes }) =>
        callIgnoringErrors(() => onProgress?.({ bytes: doneBytes, totalBytes })),
      onCorrupt: (copy) => report([copy]),
      onMissing: () => report([]),
    });
  } catch (error) {
    if (hasCode(error, 'UNRECOVERABLE')) report([]);
    throw error;
  }
}
