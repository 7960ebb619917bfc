import { Readable } from 'node:stream';
import { WaybillError } from '../errors.js';
import { parseCap, type ChkCap, type LiteralCap } from '../format/cap.js';
import { storageIndexOf } from '../format/hashes.js';
import { callIgnoringErrors } from '../base/call-ignoring-errors.js';
import { downloadPlaintext } from '../transfer/download/download-plaintext.js';
import {
  checkArgument,
  checkFields,
  fields,
  FUNCTION,
  rule,
  SIGNAL,
  TEXT,
  wholeFrom,
} from './field-rules.js';
import { writeAtomically } from './output-file.js';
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

const STRING = rule('a string', (value) => typeof value === 'string');
const OPTIONS = fields({
  offset: wholeFrom(0),
  length: wholeFrom(0),
  signal: SIGNAL,
  onProgress: FUNCTION,
});

export async function getToFile(
  workings: Runtime,
  text: string,
  path: string,
  options: GetOptions,
): Promise<{ bytes: number }> {
  const cap = readableCap(text, options);
  checkArgument('The path to write', path, TEXT);
  if (cap.kind.startsWith('DIR2')) {
    const problem = 'This is the cap of a directory. Restore it as a tree (get -r).';
    throw new WaybillError('INVALID_ARGUMENT', problem);
  }
  const bytes = await workings.operate(options.signal, (signal) =>
    writeAtomically(path, plaintext(workings, cap, { ...options, signal })),
  );
  return { bytes };
}

export function getStream(workings: Runtime, text: string, options: GetOptions): Readable {
  workings.requireOpen();
  const cap = readableCap(text, options);
  const destroyed = new AbortController();
  const abort = (): void => destroyed.abort();
  const signal = AbortSignal.any([destroyed.signal, ...(options.signal ? [options.signal] : [])]);
  const chunks = plaintext(workings, cap, { ...options, signal });
  workings.closing.addEventListener('abort', abort);
  return new Readable({
    read() {
      chunks.next().then(
        (next) => this.push(next.done ? null : next.value),
        (error: unknown) => this.destroy(error instanceof Error ? error : undefined),
      );
    },
    destroy(error, done) {
      workings.closing.removeEventListener('abort', abort);
      abort();
      const finish = (): void => done(error);
      chunks.return().then(finish, finish);
    },
  });
}

function readableCap(text: string, options: GetOptions): ChkCap | LiteralCap {
  checkArgument('A cap', text, STRING);
  checkFields('the options of get', options, OPTIONS);
  const cap = parseCap(text);
  if ('storageIndex' in cap) {
    const problem = 'This is a verify cap: it can check and repair its file, but not read it.';
    throw new WaybillError('INVALID_CAP', problem);
  }
  return cap;
}

async function* plaintext(
  { services: { grid, clock, pacing } }: Runtime,
  cap: ChkCap | LiteralCap,
  { offset = 0, length, signal, onProgress }: GetOptions,
): AsyncGenerator<Uint8Array, void> {
  if ('data' in cap) {
    const bytes = cap.data.subarray(offset, length === undefined ? undefined : offset + length);
    if (bytes.length > 0) yield bytes;
    return;
  }
  grid.requireServers();
  yield* downloadPlaintext({
    cap,
    servers: grid.order(storageIndexOf(cap.key)),
    range: { offset, length },
    clock,
    timeoutMs: pacing.timeoutMs,
    signal,
    onProgress: ({ doneBytes, totalBytes }) =>
      callIgnoringErrors(() => onProgress?.({ bytes: doneBytes, totalBytes })),
  });
}
