import { Readable } from 'node:stream';
import { messageOf, WaybillError } from '../errors.js';
import { invalid } from './field-rules.js';

/**
 * A Node stream that fails while it waits its turn would end the process, for want of a listener.
 * Reading it later still gives the error.
 */
export function holdErrors(stream: unknown): void {
  if (stream instanceof Readable) stream.on('error', () => undefined);
}

/** A caller's stream, as bytes. An abort ends the wait for one that has stalled, too. */
export async function* readStream(
  stream: AsyncIterable<unknown> | Iterable<unknown>,
  signal: AbortSignal,
  stopped: () => WaybillError,
): AsyncGenerator<Uint8Array> {
  const iterator = (async function* () {
    yield* stream;
  })();
  const nextUnlessAborted = (): Promise<IteratorResult<unknown>> =>
    new Promise((resolve, reject) => {
      const abort = (): void => reject(stopped());
      if (signal.aborted) throw stopped();
      signal.addEventListener('abort', abort);
      const next = iterator.next().finally(() => signal.removeEventListener('abort', abort));
      next.then(resolve, reject);
    });
  try {
    for (let next = await nextUnlessAborted(); !next.done; next = await nextUnlessAborted()) {
      if (typeof next.value === 'string') yield Buffer.from(next.value);
      else if (next.value instanceof Uint8Array) yield next.value;
      else throw invalid('A stream must give bytes or strings.');
    }
  } catch (cause) {
    // `return` would wait behind the stalled read, and an open pipe keeps the process alive.
    if (stream instanceof Readable) stream.destroy();
    if (cause instanceof WaybillError) throw cause;
    const problem = `The stream failed before its end, so nothing was stored: ${messageOf(cause)}`;
    throw new WaybillError('SOURCE_UNREADABLE', problem, { cause });
  } finally {
    iterator.return().catch(() => undefined);
  }
}
