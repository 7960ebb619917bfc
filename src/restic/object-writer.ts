import { Semaphore } from '../base/semaphore.js';
import type { Vault } from '../vault/index.js';
import { HttpError } from './http-error.js';
import { discard, inLargeChunks } from './request-body.js';

/** So many bodies are in the spool at most. Any other client waits, and its body stays unread. */
const MAX_UPLOADS = 8;
/** restic reads single blobs of a pack, and each read costs whole segments. */
const SEGMENT_SIZE = 256 * 1024;

/** A put whose body may still be arriving. */
interface Put {
  /** Resolves to whether the whole body has arrived and is right. */
  readonly hasBody: Promise<boolean>;
  readonly done: Promise<unknown>;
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
      await discard(body);
      await earlier.done;
      // A DELETE that came after the earlier put was done may have taken the name away again.
      if (await this.#vault.stat(name)) return;
      throw new HttpError(503, 'The file was deleted while it was stored. Send it again.');
    }
    await this.#uploads.acquire(clientLeft);
    let settleBody: (isWhole: boolean) => void = () => undefined;
    const hasBody = new Promise<boolean>((resolve) => (settleBody = resolve));
    async function* stream(): AsyncGenerator<Buffer> {
      yield* inLargeChunks(body);
      settleBody(true);
    }
    const put = {
      hasBody,
      done: this.#vault.put(name, { stream: stream() }, { segmentSize: SEGMENT_SIZE }),
    };
    this.#puts.set(name, put);
    try {
      await put.done;
    } finally {
      settleBody(false);
      this.#uploads.release();
      if (this.#puts.get(name) === put) this.#puts.delete(name);
    }
  }
}
