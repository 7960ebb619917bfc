import { Readable } from 'node:stream';
import { unlessAborted } from '../base/cancel-scope.js';
import { ignoreError } from '../base/ignore-error.js';
import { invalidArgument } from '../base/validate.js';
import { messageOf, WaybillError } from '../errors.js';

/**
 * Adds an error listener to a Node stream. Without one, a stream that fails before it is read
 * would end the process. Reading it later still gives the error.
 */
export function holdErrors(stream: unknown): void {
  if (stream instanceof Readable) stream.on('error', () => undefined);
}

/** Reads a caller's stream as bytes. An abort rejects with its reason, even if the stream hangs. */
export async function* readStream(
  stream: AsyncIterable<unknown> | Iterable<unknown>,
  signal: AbortSignal,
): AsyncGenerator<Uint8Array> {
  const iterator = (async function* () {
    yield* stream;
  })();
  const nextUnlessAborted = (): Promise<IteratorResult<unknown>> =>
    unlessAborted(iterator.next(), signal);
  try {
    for (let next = await nextUnlessAborted(); !next.done; next = await nextUnlessAborted()) {
      if (typeof next.value === 'string') yield Buffer.from(next.value);
      else if (next.value instanceof Uint8Array) yield next.value;
      else throw invalidArgument('A stream must give bytes or strings.');
    }
  } catch (cause) {
    // `return` would wait behind the stalled read, and an open pipe keeps the process alive.
    if (stream instanceof Readable) stream.destroy();
    signal.throwIfAborted();
    if (cause instanceof WaybillError) throw cause;
    const problem = `The stream failed before its end, so nothing was stored: ${messageOf(cause)}`;
    throw new WaybillError('SOURCE_UNREADABLE', problem, { cause });
  } finally {
    iterator.return().catch(ignoreError);
  }
}
