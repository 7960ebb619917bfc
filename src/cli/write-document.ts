import { createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { messageOf } from '../errors.js';
import { WaybillError } from '../index.js';
import { STANDARD_STREAM } from './arguments.js';
import type { Session } from './session.js';

/** Writes an export or a report to a file, or to standard output. */
export async function writeDocument(
  { output, signal }: Session,
  path: string,
  pieces: AsyncIterable<string> | Iterable<string>,
): Promise<void> {
  const source = (async function* () {
    yield* pieces;
  })();
  // Take the first piece now, so that a wrong id fails before an existing file is truncated.
  const first = await source.next();
  const whole = (async function* () {
    if (!first.done) yield first.value;
    yield* source;
  })();
  try {
    if (path === STANDARD_STREAM) await output.writeData(whole);
    else await pipeline(whole, createWriteStream(path), { signal });
  } catch (cause) {
    if (cause instanceof WaybillError || signal.aborted) throw cause;
    const reason = messageOf(cause).replace(/^E[A-Z]+: ([^,]*),.*/s, '$1');
    const problem = `Cannot write ${JSON.stringify(path)}: ${reason}.`;
    throw new WaybillError('OUTPUT_FAILED', problem, { cause });
  }
}
