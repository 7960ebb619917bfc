import { unlessAborted } from '../../base/cancel-scope.js';
import type { JsonObject } from '../../base/json.js';
import { Semaphore } from '../../base/semaphore.js';
import { hasCode } from '../../errors.js';
import type { PutSource } from '../../orchestrator/put-request.js';
import { readIfSmall } from '../../pack/read-if-small.js';
import type { StoredContent } from '../../pack/store-content.js';
import { checkAttributes, setName } from '../catalogue/names.js';
import type { VaultContext } from '../context.js';
import type { VaultPutOptions } from '../options.js';
import type { VaultPutResult } from '../results.js';
import { ContentWriter } from './content-writer.js';
import type { NameChanges } from './name-changes.js';
import type { VaultUploader } from './vault-uploader.js';

/** A put starts again if a collection took its file before it had a name. */
export const MAX_PUT_ATTEMPTS = 5;
/** The most files that are read at once to go into packs. */
const READ_CONCURRENCY = 16;

type ObjectOptions = VaultPutOptions & { readonly signal: AbortSignal };

/** Stores files and streams, and names them. */
export class ObjectStore {
  readonly #context: VaultContext;
  readonly #uploader: VaultUploader;
  readonly #names: NameChanges;
  readonly #writer: ContentWriter;
  readonly #readers = new Semaphore(READ_CONCURRENCY);

  constructor(context: VaultContext, uploader: VaultUploader, names: NameChanges) {
    this.#context = context;
    this.#uploader = uploader;
    this.#names = names;
    this.#writer = new ContentWriter(context, uploader);
  }

  async put(name: string, source: PutSource, options: ObjectOptions): Promise<VaultPutResult> {
    const { signal, label = `${this.#context.name}:${name}` } = options;
    await unlessAborted(this.#names.refuseEarly(name, options), signal);
    const read = (): Promise<Uint8Array | PutSource> => readIfSmall(source, signal);
    const content = await ('path' in source ? this.#readers.run(read, signal) : read());
    const isRepeatable = content instanceof Uint8Array || !('stream' in content);
    for (let attempt = 1; ; attempt++) {
      try {
        const { stored } = await this.#writer.add(content, { ...options, label });
        return await this.#name(name, await stored, options);
      } catch (error) {
        // The first attempt may have gone on with a stopped put, whose source has changed since.
        const isStale = hasCode(error, 'SOURCE_CHANGED') && attempt === 1;
        const mayPass = isStale || hasCode(error, 'COLLECTED');
        if (!mayPass || !isRepeatable || attempt === MAX_PUT_ATTEMPTS) throw error;
      }
    }
  }

  async #name(
    name: string,
    { cap, size, upload, isPacked }: StoredContent,
    options: ObjectOptions,
  ): Promise<VaultPutResult> {
    const storageIndex = upload?.storageIndex ?? null;
    // Content that lies in its cap makes no claim, but it does grow the head.
    if (storageIndex === null) {
      await unlessAborted(this.#uploader.requireReserve(0), options.signal);
    }
    const attributes = await attributesOf(options).catch(async (error: unknown) => {
      await this.#uploader.abandon([storageIndex]);
      throw error;
    });
    const fields = { name, type: 'file', size, cap, ...(attributes && { attributes }) } as const;
    const object = await this.#names.commit({
      name,
      guards: options,
      uploaded: storageIndex === null ? [] : [storageIndex],
      bytes: attributes && JSON.stringify(attributes).length,
      apply: (transaction, { time }) => {
        setName(transaction, { ...fields, time });
        return Promise.resolve({ ...fields, time });
      },
    });
    this.#uploader.noteProgress();
    if (upload) this.#context.runtime.runs.uploadNamed(upload.id);
    return {
      ...object,
      id: upload?.id ?? null,
      happiness: storageIndex === null ? null : (upload?.happiness ?? null),
      bytesSent: isPacked ? 0 : (upload?.bytesSent ?? 0),
      missedServers: (upload?.missed ?? []).map(({ server }) => server),
    };
  }
}

/** A copy, so that the caller cannot change what a later commit writes. */
async function attributesOf({ attributes }: VaultPutOptions): Promise<JsonObject | undefined> {
  const given = typeof attributes === 'function' ? await attributes() : attributes;
  if (given === undefined) return undefined;
  checkAttributes(given);
  return structuredClone(given);
}
