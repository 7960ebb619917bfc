import { stat } from 'node:fs/promises';
import { resolve } from 'node:path';
import { messageOf, WaybillError } from '../errors.js';
import type { UploadSecrets } from '../journal/journal.js';
import type { Json } from '../json.js';
import { openFileSource } from '../transfer/sources.js';
import { invalid } from './field-rules.js';
import { openerNamed, type Locator, type Sources } from './jobs.js';
import type { PutRequest } from './put-request.js';

/** Bytes are hashed and spooled in pieces, so that the event loop stays free. */
const PIECE_BYTES = 1024 * 1024;

/** A source in a form that outlives the process. */
export interface Intake {
  readonly label: string;
  readonly secrets: UploadSecrets;
  /** The same for the same source. */
  readonly identity: Json;
  /** When it last changed: 0 if it cannot change, and infinity if there is no telling. */
  readonly changedAt: number;
}

/** Checks that a source can be read, and spools one that can be read only once. */
export async function takeIn(
  request: PutRequest,
  id: string,
  sources: Sources,
  secret: Uint8Array,
): Promise<Intake> {
  if ('path' in request) {
    const path = resolve(request.path);
    await (await openFileSource(path)).close?.();
    const changedAt = (await stat(path).catch(() => undefined))?.ctimeMs ?? Infinity;
    return located(path, { kind: 'path', path }, changedAt);
  }
  if ('source' in request) {
    const { name, ref = null } = request.source;
    openerNamed(sources, name);
    return located(name, { kind: 'custom', name, ref }, Infinity);
  }
  const isBytes = 'bytes' in request;
  const chunks = readStream(isBytes ? pieces(request.bytes) : request.stream, request.signal);
  const { content, digest } = await sources.spool.store(id, chunks, secret);
  const locator: Locator = { kind: 'spool' };
  const secrets = content ? { content } : { locator };
  return { label: isBytes ? '(bytes)' : '(stream)', secrets, identity: digest, changedAt: 0 };
}

export function abortedError(): WaybillError {
  return new WaybillError('ABORTED', 'The request was aborted before it was recorded.');
}

function located(label: string, locator: Locator, changedAt: number): Intake {
  return { label, secrets: { locator }, identity: locator, changedAt };
}

function* pieces(bytes: Uint8Array): Generator<Uint8Array> {
  for (let at = 0; at < bytes.length; at += PIECE_BYTES) yield bytes.subarray(at, at + PIECE_BYTES);
}

/** An abort ends the wait for a stream that has stalled, too. */
async function* readStream(
  stream: AsyncIterable<unknown> | Iterable<unknown>,
  signal: AbortSignal | undefined,
): AsyncGenerator<Uint8Array> {
  const iterator = (async function* () {
    yield* stream;
  })();
  try {
    for (;;) {
      const next = await unlessAborted(iterator.next(), signal);
      if (next.done) return;
      if (typeof next.value === 'string') yield Buffer.from(next.value);
      else if (next.value instanceof Uint8Array) yield next.value;
      else throw invalid('A stream must give bytes or strings.');
    }
  } catch (cause) {
    if (cause instanceof WaybillError) throw cause;
    const problem = `The stream failed before its end, so nothing was stored: ${messageOf(cause)}`;
    throw new WaybillError('SOURCE_UNREADABLE', problem, { cause });
  } finally {
    iterator.return().catch(() => undefined);
  }
}

function unlessAborted<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return promise;
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(abortedError());
    if (signal.aborted) abort();
    signal.addEventListener('abort', abort);
    promise.finally(() => signal.removeEventListener('abort', abort)).then(resolve, reject);
  });
}
