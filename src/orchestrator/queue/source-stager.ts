import { resolve } from 'node:path';
import { unlessAborted } from '../../base/cancel-scope.js';
import type { Json } from '../../base/json.js';
import { Semaphore } from '../../base/semaphore.js';
import type { UploadSecrets } from '../../journal/journal.js';
import { readStream } from '../../transfer/read-stream.js';
import { checkFileSource, readFileToEnd } from '../../transfer/sources.js';
import { openerNamed, type Locator, type Sources } from '../jobs/job-factory.js';
import type { PutSource } from '../put-request.js';

/** The most sources that are opened or spooled at once. */
const STAGING_CONCURRENCY = 64;
/** Bytes are hashed and spooled in pieces, so that the event loop stays free. */
const PIECE_BYTES = 1024 * 1024;

type Chunks = AsyncIterable<unknown> | Iterable<unknown>;

/** A source in a form that outlives the process. */
export interface StagedSource {
  readonly label: string;
  readonly secrets: UploadSecrets;
  /** The same for the same source. */
  readonly identity: Json;
  /** When it last changed: 0 if it cannot change, and infinity if there is no telling. */
  readonly changedAt: number;
}

/** Checks sources, and spools those that can be read only once. */
export class SourceStager {
  readonly #sources: Sources;
  readonly #permits = new Semaphore(STAGING_CONCURRENCY);

  constructor(sources: Sources) {
    this.#sources = sources;
  }

  /** If the signal aborts, it removes what it has spooled and rejects with the reason. */
  stage(
    source: PutSource,
    { id, secret, signal }: { id: string; secret: Uint8Array; signal: AbortSignal },
  ): Promise<StagedSource> {
    const spool = async (label: string, chunks: Chunks): Promise<StagedSource> => {
      const { content, digest } = await this.#sources.spool.store(
        id,
        readStream(chunks, signal),
        secret,
      );
      const locator: Locator = { kind: 'spool' };
      return {
        label,
        secrets: content ? { content } : { locator },
        identity: digest,
        changedAt: 0,
      };
    };
    return this.#permits.run(async () => {
      if ('bytes' in source) return spool('(bytes)', pieces(source.bytes));
      if ('stream' in source) return spool('(stream)', source.stream);
      if ('path' in source) {
        const path = resolve(source.path);
        const { stats, isVirtual } = await unlessAborted(checkFileSource(path), signal);
        if (isVirtual) return spool(path, readFileToEnd(path));
        return located(path, { kind: 'path', path }, stats.ctimeMs);
      }
      const { name, ref = null } = source.source;
      openerNamed(this.#sources, name);
      return located(name, { kind: 'custom', name, ref }, Infinity);
    }, signal);
  }
}

function located(label: string, locator: Locator, changedAt: number): StagedSource {
  return { label, secrets: { locator }, identity: locator, changedAt };
}

function* pieces(bytes: Uint8Array): Generator<Uint8Array> {
  for (let at = 0; at < bytes.length; at += PIECE_BYTES) yield bytes.subarray(at, at + PIECE_BYTES);
}
