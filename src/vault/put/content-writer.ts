import { unlessAborted } from '../../base/cancel-scope.js';
import { memberSecretOf } from '../../format/pack.js';
import type { PutRequest, PutSource } from '../../orchestrator/put-request.js';
import type { Upload } from '../../orchestrator/queue/upload-handle.js';
import type { UploadResult } from '../../orchestrator/upload-status.js';
import { DEFAULT_PACK_BYTES, PackWriter } from '../../pack/pack-writer.js';
import { storeContent, type StoredContent } from '../../pack/store-content.js';
import type { VaultContext } from '../context.js';
import type { VaultPutOptions } from '../options.js';
import type { VaultUploader } from './vault-uploader.js';

/** Stores the content of a vault's objects. Small ones that arrive together share a pack. */
export class ContentWriter {
  readonly #context: VaultContext;
  readonly #uploader: VaultUploader;
  readonly #packs: PackWriter<UploadResult>;
  #isFlushing = false;

  constructor(context: VaultContext, uploader: VaultUploader) {
    const { clock, runtime, name } = context;
    const label = `${name}: (a pack of objects)`;
    const segmentSize = uploader.smallSegmentSize;
    this.#context = context;
    this.#uploader = uploader;
    this.#packs = new PackWriter({
      secret: memberSecretOf(uploader.convergence),
      clock,
      signal: runtime.scope.signal,
      packBytes: DEFAULT_PACK_BYTES,
      maxDelayMs: Infinity,
      upload: (bytes) => this.#start({ bytes, label, segmentSize }),
    });
  }

  /** Takes what `readIfSmall` gave. It resolves once the content has been taken. */
  async add(
    content: Uint8Array | PutSource,
    options: Pick<VaultPutOptions, 'label' | 'verify' | 'segmentSize' | 'onUpload'> & {
      readonly signal: AbortSignal;
    },
  ): Promise<{ readonly stored: Promise<StoredContent> }> {
    const { signal, label, verify, segmentSize, onUpload } = options;
    const { stored } = await storeContent(content, {
      packs: this.#packs,
      signal,
      upload: (source) => this.#start({ ...source, label, verify, signal, segmentSize }, onUpload),
    });
    // An upload of the object's own stops at the signal. A pack goes on, for its other members.
    if (!(content instanceof Uint8Array)) return { stored };
    if (this.#packs.openPack) this.#flushSoon();
    return { stored: unlessAborted(stored, signal) };
  }

  #start(
    request: PutRequest,
    onUpload?: (upload: Upload) => void,
  ): ReturnType<VaultUploader['start']> {
    return this.#uploader.start(request, (upload) => {
      this.#context.runtime.runs.expectName(upload.id);
      onUpload?.(upload);
    });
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
}
