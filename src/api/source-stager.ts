import { setMaxListeners } from 'node:events';
import { resolve } from 'node:path';
import { WaybillError } from '../errors.js';
import { Semaphore } from '../base/semaphore.js';
import type { UploadSecrets } from '../journal/journal.js';
import type { Json } from '../base/json.js';
import { closedError } from '../orchestrator/upload-queue.js';
import { checkFileSource } from '../transfer/sources.js';
import { openerNamed, type Locator, type Sources } from './job-factory.js';
import type { PutRequest, PutSource } from './put-request.js';
import { readStream } from './read-stream.js';

/** So many sources are opened or spooled at a time, however many `put`s are called. */
const STAGING_CONCURRENCY = 64;
/** Bytes are hashed and spooled in pieces, so that the event loop stays free. */
const PIECE_BYTES = 1024 * 1024;

type ReadOnce = Extract<PutSource, { bytes: unknown } | { stream: unknown }>;

/** A source in a form that outlives the process. */
export interface StagedSource {
  readonly label: string;
  readonly secrets: UploadSecrets;
  /** The same for the same source. */
  readonly identity: Json;
  /** When it last changed: 0 if it cannot change, and infinity if there is no telling. */
  readonly changedAt: number;
}

/** Checks sources and spools those that can be read only once, so many at a time. */
export class SourceStager {
  readonly #sources: Sources;
  readonly #places = new Semaphore(STAGING_CONCURRENCY);
  readonly #closing = new AbortController();
  readonly #signals = new WeakMap<AbortSignal, AbortSignal>();
  readonly #spooling = new Set<Promise<unknown>>();

  constructor(sources: Sources) {
    this.#sources = sources;
    setMaxListeners(0, this.#closing.signal);
  }

  /** Aborts with the caller's signal or on `close`. Node lets any number listen to it in silence. */
  signalFor(caller: AbortSignal): AbortSignal {
    let signal = this.#signals.get(caller);
    if (!signal) {
      signal = AbortSignal.any([caller, this.#closing.signal]);
      setMaxListeners(0, signal);
      this.#signals.set(caller, signal);
    }
    return signal;
  }

  /** Why a request that is not yet recorded has to stop. */
  stopped(): WaybillError {
    return this.#closing.signal.aborted
      ? closedError()
      : new WaybillError('ABORTED', 'The request was aborted before it was recorded.');
  }

  requireWanted({ signal }: PutRequest): void {
    if (signal?.aborted || this.#closing.signal.aborted) throw this.stopped();
  }

  takeIn(request: PutRequest, id: string, secret: Uint8Array): Promise<StagedSource> {
    return this.#places.run(async () => {
      this.requireWanted(request);
      if ('path' in request) return takePath(resolve(request.path));
      if (!('source' in request)) return this.#spool(request, id, secret);
      const { name, ref = null } = request.source;
      openerNamed(this.#sources, name);
      return located(name, { kind: 'custom', name, ref }, Infinity);
    });
  }

  /** Stops reading streams, and resolves once what was spooled of them is gone. */
  async close(): Promise<void> {
    this.#closing.abort();
    await Promise.allSettled(this.#spooling);
  }

  async #spool(
    request: PutRequest & ReadOnce,
    id: string,
    secret: Uint8Array,
  ): Promise<StagedSource> {
    const signal = request.signal ? this.signalFor(request.signal) : this.#closing.signal;
    const isBytes = 'bytes' in request;
    const stream = isBytes ? pieces(request.bytes) : request.stream;
    const chunks = readStream(stream, signal, () => this.stopped());
    const spooling = this.#sources.spool.store(id, chunks, secret);
    this.#spooling.add(spooling);
    const { content, digest } = await spooling.finally(() => this.#spooling.delete(spooling));
    const locator: Locator = { kind: 'spool' };
    const secrets = content ? { content } : { locator };
    return { label: isBytes ? '(bytes)' : '(stream)', secrets, identity: digest, changedAt: 0 };
  }
}

async function takePath(path: string): Promise<StagedSource> {
  return located(path, { kind: 'path', path }, (await checkFileSource(path)).ctimeMs);
}

function located(label: string, locator: Locator, changedAt: number): StagedSource {
  return { label, secrets: { locator }, identity: locator, changedAt };
}

function* pieces(bytes: Uint8Array): Generator<Uint8Array> {
  for (let at = 0; at < bytes.length; at += PIECE_BYTES) yield bytes.subarray(at, at + PIECE_BYTES);
}
