import { unlessAborted } from '../../base/cancel-scope.js';
import { Semaphore } from '../../base/semaphore.js';
import { hasCode, WaybillError } from '../../errors.js';
import { memberSecretOf } from '../../format/pack.js';
import type { PutSource } from '../../orchestrator/put-request.js';
import type { UploadResult } from '../../orchestrator/upload-status.js';
import { DEFAULT_PACK_BYTES, PackWriter } from '../../pack/pack-writer.js';
import { readIfSmall } from '../../pack/read-if-small.js';
import { storeContent, type StoredContent } from '../../pack/store-content.js';
import type { Compactor } from '../catalogue/compactor.js';
import { releaseFile } from '../catalogue/file-table.js';
import { isTaken, setName } from '../catalogue/names.js';
import type { VaultContext } from '../context.js';
import type { VaultPutOptions } from '../options.js';
import type { VaultPutResult } from '../results.js';
import { collectedError, type VaultUploader } from './vault-uploader.js';

/** A put starts again if a collection took its file before it had a name. */
export const MAX_PUT_ATTEMPTS = 5;
/** The most files that are read at once to go into packs. */
const READ_CONCURRENCY = 16;

/** Stores files and streams, and names them. */
export class ObjectStore {
  readonly #context: VaultContext;
  readonly #uploader: VaultUploader;
  readonly #compactor: Compactor;
  readonly #packs: PackWriter<UploadResult>;
  readonly #readers = new Semaphore(READ_CONCURRENCY);
  #isFlushing = false;

  constructor(context: VaultContext, uploader: VaultUploader, compactor: Compactor) {
    const { clock, runtime, name } = context;
    const label = `${name}: (a pack of objects)`;
    const segmentSize = uploader.smallSegmentSize;
    this.#context = context;
    this.#uploader = uploader;
    this.#compactor = compactor;
    this.#packs = new PackWriter({
      secret: memberSecretOf(uploader.convergence),
      clock,
      signal: runtime.scope.signal,
      packBytes: DEFAULT_PACK_BYTES,
      maxDelayMs: Infinity,
      upload: (bytes) => uploader.start({ bytes, label, segmentSize }),
    });
  }

  async put(
    name: string,
    source: PutSource,
    options: VaultPutOptions & { readonly signal: AbortSignal },
  ): Promise<VaultPutResult> {
    const read = (): Promise<Uint8Array | PutSource> => readIfSmall(source, options.signal);
    const content = await ('path' in source ? this.#readers.run(read, options.signal) : read());
    const isRepeatable = content instanceof Uint8Array || !('stream' in content);
    for (let attempt = 1; ; attempt++) {
      try {
        const stored = await this.#store(name, content, options);
        return await this.#name(name, stored, options);
      } catch (error) {
        // The first attempt may have gone on with a stopped put, whose source has changed since.
        const isStale = hasCode(error, 'SOURCE_CHANGED') && attempt === 1;
        const mayPass = isStale || hasCode(error, 'COLLECTED');
        if (!mayPass || !isRepeatable || attempt === MAX_PUT_ATTEMPTS) throw error;
      }
    }
  }

  async #store(
    name: string,
    content: Uint8Array | PutSource,
    {
      signal,
      verify,
      onUpload,
      segmentSize,
      label = `${this.#context.name}:${name}`,
    }: VaultPutOptions & { readonly signal: AbortSignal },
  ): Promise<StoredContent> {
    const { stored } = await storeContent(content, {
      packs: this.#packs,
      signal,
      upload: (source) =>
        this.#uploader.start({ ...source, label, verify, signal, segmentSize }, onUpload),
    });
    // An upload of the object's own stops at the signal. A pack goes on, for its other members.
    if (!(content instanceof Uint8Array)) return stored;
    if (this.#packs.openPack) this.#flushSoon();
    return unlessAborted(stored, signal);
  }

  /** A lone object is uploaded at once. Those that arrive meanwhile share the next pack. */
  #flushSoon(): void {
    if (this.#isFlushing) return;
    this.#isFlushing = true;
    this.#context.clock.after(0, () => {
      const { openPack } = this.#packs;
      this.#packs.closePack();
      void Promise.allSettled([openPack?.stored]).then(() => {
        this.#isFlushing = false;
        if (this.#packs.openPack) this.#flushSoon();
      });
    });
  }

  async #name(
    name: string,
    { cap, size, upload, isPacked }: StoredContent,
    { signal, ifAbsent }: VaultPutOptions & { readonly signal: AbortSignal },
  ): Promise<VaultPutResult> {
    const storageIndex = upload?.storageIndex ?? null;
    await this.#compactor.waitForRoom();
    if (signal.aborted) await this.#uploader.abandon([storageIndex]);
    signal.throwIfAborted();
    const claim = await this.#uploader.newClaim();
    const object = { name, type: 'file', size, time: claim.time, cap } as const;
    const refusal = await this.#context.catalogue.commit(async (transaction) => {
      const isAlive =
        storageIndex === null || (await releaseFile(transaction, storageIndex, claim));
      if (!isAlive) return collectedError();
      if (ifAbsent && (await isTaken(transaction, name))) {
        return new WaybillError('ALREADY_EXISTS', `The vault has ${JSON.stringify(name)} already.`);
      }
      setName(transaction, object);
      return null;
    });
    if (refusal) throw refusal;
    this.#uploader.noteProgress();
    await this.#compactor.compactIfDue();
    return {
      ...object,
      id: upload?.id ?? null,
      happiness: storageIndex === null ? null : (upload?.happiness ?? null),
      bytesSent: isPacked ? 0 : (upload?.bytesSent ?? 0),
      missedServers: (upload?.missed ?? []).map(({ server }) => server),
    };
  }
}
