import { Readable } from 'node:stream';
import * as z from 'zod/mini';
import { forAudience } from '../base/audience.js';
import { callIgnoringErrors } from '../base/call-ignoring-errors.js';
import { CancelScope } from '../base/cancel-scope.js';
import { FUNCTION, optionsOf, SIGNAL, TEXT, validate, wholeNumber } from '../base/validate.js';
import { WaybillError } from '../errors.js';
import { isDirectoryCap, parseCap } from '../format/cap.js';
import { NO_ATTRIBUTES, type FileAttributes } from '../output/file-attributes.js';
import { writeOutputFile } from '../output/output-file.js';
import type { RestoredFile } from '../output/resumable-file.js';
import { processTags } from './process-tags.js';
import { contentOf, readPlaintext, type GetOptions, type ReadableCap } from './read-content.js';
import type { Runtime } from './runtime.js';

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
    const problem = `This is the cap of a directory. Restore it as a tree (${forAudience({ command: 'get -r', program: 'getTree' })}).`;
    throw new WaybillError('INVALID_ARGUMENT', problem);
  }
  return runtime.run(async (signal) => {
    const content = contentOf(runtime, cap, { ...options, signal });
    const restored = await writeOutputFile(path, content, attributes, processTags());
    if (restored.keptBytes > 0) callIgnoringErrors(() => options.onKept?.(restored.keptBytes));
    return { ...restored, bytes: content.size };
  }, options.signal);
}

export function getStream(runtime: Runtime, text: string, options: GetOptions): Readable {
  runtime.requireOpen();
  const cap = readableCap(text, options);
  const scope = new CancelScope(runtime.scope.signal, options.signal);
  const chunks = readPlaintext(runtime, cap, { ...options, signal: scope.signal });
  return new Readable({
    read() {
      chunks.next().then(
        (next) => this.push(next.done ? null : next.value),
        (error: unknown) => {
          if (!this.destroyed) runtime.runs.noteError(error);
          this.destroy(error instanceof Error ? error : undefined);
        },
      );
    },
    destroy(error, done) {
      scope.cancel();
      const finish = (): void => done(error);
      chunks.return().then(finish, finish);
    },
  });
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
