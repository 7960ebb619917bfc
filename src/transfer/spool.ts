import { createHmac } from 'node:crypto';
import { mkdir, open, readdir, rm, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { syncDirectory } from '../base/fs.js';
import { ignoreError } from '../base/ignore-error.js';
import { messageOf, resourceLimitError, WaybillError } from '../errors.js';

/** Content up to this size is kept in the journal, which spares it a file and two syncs. */
const MAX_INLINE_BYTES = 64 * 1024;
/** A spool file that belongs to no upload may still be being written. It is kept this long. */
const MAX_ORPHAN_AGE_MS = 24 * 60 * 60_000;

/** Content that is durable, or about to be with its upload's record. */
export interface Spooled {
  /** Set if it is small enough for the journal. Otherwise it is in the spool. */
  readonly content: Uint8Array | undefined;
  /** Recognises the same content again, and tells nothing of it. */
  readonly digest: string;
}

/** Keeps streams and buffers, which can be read only once, until their uploads end. */
export class Spool {
  readonly #folder: string;

  constructor(folder: string) {
    this.#folder = folder;
  }

  pathOf(id: string): string {
    return join(this.#folder, id);
  }

  async store(id: string, chunks: AsyncIterable<Uint8Array>, key: Uint8Array): Promise<Spooled> {
    const hmac = createHmac('sha256', key);
    const iterator = chunks[Symbol.asyncIterator]();
    const next = async (): Promise<Uint8Array | undefined> => {
      const result = await iterator.next();
      if (result.done) return undefined;
      hmac.update(result.value);
      return result.value;
    };
    const head: Uint8Array[] = [];
    for (let bytes = 0; bytes <= MAX_INLINE_BYTES;) {
      const chunk = await next();
      if (!chunk) return { content: Buffer.concat(head), digest: hmac.digest('hex') };
      // A producer may reuse its buffer.
      head.push(Buffer.from(chunk));
      bytes += chunk.length;
    }
    try {
      await this.#write(id, Buffer.concat(head), next);
    } catch (error) {
      await Promise.allSettled([this.remove(id), iterator.return?.()]);
      const limit = resourceLimitError(error);
      if (limit ?? !(error instanceof Error && 'syscall' in error)) throw limit ?? error;
      const problem = `The stream could not be kept in ${this.#folder}: ${messageOf(error)}.`;
      throw new WaybillError('OUTPUT_FAILED', problem, { cause: error });
    }
    return { content: undefined, digest: hmac.digest('hex') };
  }

  /** What cannot be removed now is swept later. */
  async remove(id: string): Promise<void> {
    await rm(this.pathOf(id), { force: true }).catch(ignoreError);
  }

  /** Removes what a crash left: files of finished uploads, and old ones of no upload. */
  async sweep(
    now: number,
    standing: (id: string) => Promise<'unfinished' | 'finished' | 'unknown'>,
  ): Promise<void> {
    for (const id of await readdir(this.#folder).catch(() => [])) {
      const found = await standing(id);
      const stats = await stat(this.pathOf(id)).catch(ignoreError);
      const isOrphan = found === 'unknown' && stats && now - stats.mtimeMs > MAX_ORPHAN_AGE_MS;
      if (found === 'finished' || isOrphan) await this.remove(id);
    }
  }

  async #write(
    id: string,
    first: Uint8Array,
    next: () => Promise<Uint8Array | undefined>,
  ): Promise<void> {
    const created = await mkdir(this.#folder, { recursive: true, mode: 0o700 });
    const file = await open(this.pathOf(id), 'wx', 0o600);
    try {
      for (let chunk: Uint8Array | undefined = first; chunk; chunk = await next()) {
        await file.writeFile(chunk);
      }
      await file.sync();
    } finally {
      await file.close();
    }
    await syncDirectory(this.#folder);
    if (created !== undefined) await syncDirectory(dirname(this.#folder));
  }
}
