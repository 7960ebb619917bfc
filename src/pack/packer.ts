import type { CancelScope } from '../base/cancel-scope.js';
import { Semaphore } from '../base/semaphore.js';
import { asWaybillError, WaybillError } from '../errors.js';
import type { PutRequest, PutSource } from '../orchestrator/put-request.js';
import type { Upload } from '../orchestrator/queue/upload-handle.js';
import type { UploadResult } from '../orchestrator/upload-status.js';
import { PackWriter, type PackWriterOptions } from './pack-writer.js';
import { readIfSmall } from './read-if-small.js';
import { storeContent, type StoredContent } from './store-content.js';

/** The most sources that are read at once. Each can take up to 4 MiB of memory. */
const READ_CONCURRENCY = 8;

/** When a packer closes its packs, and how it uploads them. */
export interface PackerOptions {
  /** A pack closes once it has this many bytes, by default 16 MiB. */
  readonly packBytes?: number;
  /** A pack closes this long after its first source, by default 1,000 ms. `Infinity` means never. */
  readonly maxDelayMs?: number;
  /** The name of the packs' uploads in listings and events. */
  readonly label?: string;
  /** Fails the open pack with `ABORTED`, and pauses the uploads. */
  readonly signal?: AbortSignal;
}

/** A source that a packer has accepted. */
export interface PackedFile {
  /** Resolves once the servers have confirmed its pack, and rejects if that upload fails or pauses. */
  readonly result: Promise<PackedResult>;
}

/** A source that is stored. */
export interface PackedResult {
  /** Reads this source alone. It is a secret. */
  readonly cap: string;
  readonly size: number;
  /** The upload that holds it. Null if the cap holds the content, as it does up to 55 bytes. */
  readonly id: string | null;
  /** The happiness of that upload. */
  readonly happiness: number | null;
}

/**
 * Stores many small sources in a few uploads. A source above 4 MiB gets an upload of its own.
 * Nothing of a source is durable before its `result` resolves.
 *
 * @example
 * ```ts
 * const packer = waybill.packer();
 * const files = [];
 * for (const path of paths) files.push(await packer.put({ path }));
 * await packer.close();
 * for (const { result } of files) console.log((await result).cap);
 * ```
 */
export interface Packer {
  /** Resolves once the source has been read. It waits while too many packs are uploading. */
  put(source: PutSource): Promise<PackedFile>;
  /** Uploads all that was put so far. It rejects if any source since the last flush was not stored. */
  flush(): Promise<void>;
  /** Flushes, and takes no more sources. */
  close(): Promise<void>;
}

export interface PackerDeps extends Pick<
  PackWriterOptions<UploadResult>,
  'secret' | 'clock' | 'packBytes' | 'maxDelayMs'
> {
  readonly label: string;
  readonly segmentSize: number;
  /** The packer cancels it when it closes. */
  readonly scope: CancelScope;
  checkSource(source: PutSource): void;
  put(request: PutRequest): Promise<Upload>;
}

export class PackerImpl implements Packer {
  readonly #deps: PackerDeps;
  readonly #writer: PackWriter<UploadResult>;
  readonly #readers = new Semaphore(READ_CONCURRENCY);
  readonly #accepting = new Set<Promise<unknown>>();
  readonly #storing = new Set<Promise<unknown>>();
  /** The first failure since the last flush, for a caller who does not look at each result. */
  #failure: WaybillError | undefined;
  #closing: Promise<void> | undefined;

  constructor(deps: PackerDeps) {
    const { label, segmentSize, scope } = deps;
    const { signal } = scope;
    this.#deps = deps;
    this.#writer = new PackWriter({
      ...deps,
      signal,
      upload: async (bytes) => ({
        stored: (await deps.put({ bytes, label, segmentSize, signal })).result,
      }),
    });
  }

  async put(source: PutSource): Promise<PackedFile> {
    this.#deps.checkSource(source);
    if (this.#closing) throw new WaybillError('CLOSED', 'The packer was closed. Open another.');
    const { signal } = this.#deps.scope;
    const accepting = this.#readers.run(() => this.#accept(source), signal);
    return whilePending(
      this.#accepting,
      accepting.then((file) => this.#track(file)),
    );
  }

  async flush(): Promise<void> {
    await Promise.allSettled(this.#accepting);
    this.#writer.closePack();
    await Promise.allSettled(this.#storing);
    const failure = this.#failure;
    this.#failure = undefined;
    if (failure) throw failure;
  }

  close(): Promise<void> {
    return (this.#closing ??= this.flush().finally(() => this.#deps.scope.cancel()));
  }

  #track(file: PackedFile): PackedFile {
    const stored = file.result.catch((error: unknown) => {
      this.#failure ??= asWaybillError(error);
    });
    void whilePending(this.#storing, stored);
    return file;
  }

  async #accept(source: PutSource): Promise<PackedFile> {
    const { signal } = this.#deps.scope;
    const { stored } = await storeContent(await readIfSmall(source, signal), {
      packs: this.#writer,
      signal,
      upload: async (large) => ({ stored: (await this.#deps.put({ ...large, signal })).result }),
    });
    return { result: stored.then(resultOf) };
  }
}

function resultOf({ cap, size, upload }: StoredContent): PackedResult {
  return { cap, size, id: upload?.id ?? null, happiness: upload?.happiness ?? null };
}

function whilePending<T>(pending: Set<Promise<unknown>>, promise: Promise<T>): Promise<T> {
  const forget = (): boolean => pending.delete(promise);
  pending.add(promise);
  promise.then(forget, forget);
  return promise;
}
