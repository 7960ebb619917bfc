import { Condition } from '../base/condition.js';
import { Semaphore } from '../base/semaphore.js';
import type { Progress, Upload } from '../index.js';
import type { Vault } from '../vault/index.js';
import { HttpError } from './http-error.js';
import { inLargeChunks } from './request-body.js';

/** Maximum number of bodies in the spool. Any other client waits, and its body stays unread. */
const MAX_UPLOADS = 8;
/** restic reads single blobs of a pack, and each read costs whole segments. */
const SEGMENT_SIZE = 256 * 1024;

/** A put whose body may still be arriving. */
class Put {
  /** Resolves to whether the whole body has arrived and is right. */
  readonly hasBody: Promise<boolean>;
  readonly done: Promise<unknown>;
  readonly #progress = new Condition();
  #bodyBytes = 0;
  #storedFraction = 0;
  #hasEnded = false;

  constructor(vault: Vault, name: string, body: AsyncIterable<Buffer>) {
    let settleBody: (isWhole: boolean) => void = () => undefined;
    this.hasBody = new Promise((resolve) => (settleBody = resolve));
    const stream = this.#counted(body, () => settleBody(true));
    const onUpload = (upload: Upload): void => void upload.on('progress', (at) => this.#note(at));
    this.done = vault.put(name, { stream }, { segmentSize: SEGMENT_SIZE, onUpload }).finally(() => {
      settleBody(false);
      this.#hasEnded = true;
      this.#progress.notifyAll();
    });
  }

  /**
   * Reads and drops the body of a repeated POST, in step with the upload. restic's time-out starts
   * again whenever it can send more. Half is left to the end, since socket buffers take in much.
   */
  async discardInStep(body: AsyncIterable<Buffer>): Promise<void> {
    let bytes = 0;
    for await (const chunk of body) {
      bytes += chunk.length;
      while (!this.#hasEnded && bytes > (this.#storedFraction * this.#bodyBytes) / 2) {
        await this.#progress.wait();
      }
    }
  }

  async *#counted(body: AsyncIterable<Buffer>, onEnd: () => void): AsyncGenerator<Buffer> {
    for await (const chunk of inLargeChunks(body)) {
      this.#bodyBytes += chunk.length;
      yield chunk;
    }
    onEnd();
  }

  #note({ phase, bytes, totalBytes }: Progress): void {
    if (phase === 'send' && totalBytes > 0) this.#storedFraction = bytes / totalBytes;
    this.#progress.notifyAll();
  }
}

/**
 * Stores restic's files. After a POST has failed or timed out, restic deletes that name and posts
 * the same bytes again. So a put goes on when its client has left, a DELETE does not stop it, and
 * the next POST of that name waits for it.
 */
export class ObjectWriter {
  readonly #vault: Vault;
  readonly #uploads = new Semaphore(MAX_UPLOADS);
  readonly #puts = new Map<string, Put>();

  constructor(vault: Vault) {
    this.#vault = vault;
  }

  /** `body` must fail unless it is the one content that this name can have. */
  async put(name: string, body: AsyncIterable<Buffer>, clientLeft: AbortSignal): Promise<void> {
    const earlier = this.#puts.get(name);
    if (earlier && (await earlier.hasBody)) {
      await earlier.discardInStep(body);
      await earlier.done;
      // A DELETE that came after the earlier put was done may have taken the name away again.
      if (await this.#vault.stat(name)) return;
      throw new HttpError(503, 'The file was deleted while it was stored. Send it again.');
    }
    await this.#uploads.acquire(clientLeft);
    const put = new Put(this.#vault, name, body);
    this.#puts.set(name, put);
    try {
      await put.done;
    } finally {
      this.#uploads.release();
      if (this.#puts.get(name) === put) this.#puts.delete(name);
    }
  }
}
