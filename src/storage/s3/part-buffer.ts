import { randomUUID } from 'node:crypto';
import { type FileHandle, open, unlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ignoreError } from '../../base/ignore-error.js';
import { resourceLimitError, systemCodeOf, WaybillError } from '../../errors.js';

const SLAB_BYTES = 128 * 1024;
/** 40 MiB for the whole process, however many buckets, uploads and shares there are. */
const MAX_SLABS = 320;

const spareSlabs: Uint8Array[] = [];
let slabsInUse = 0;

/** Buffers the body of one request until it is sent. */
export interface PartBuffer {
  /** Copies the next bytes in. */
  add(bytes: Uint8Array): Promise<void>;
  /** The buffered bytes. A chunk is valid only until the next is requested. */
  chunks(): AsyncIterable<Uint8Array> | Iterable<Uint8Array>;
  free(): Promise<void>;
}

/**
 * Opens a buffer in memory, or in a temporary file if the memory limit is reached. It never waits
 * for memory, because a file's shares are encoded together and waiting could deadlock them.
 */
export async function openPartBuffer(length: number): Promise<PartBuffer> {
  const slabs = Math.ceil(length / SLAB_BYTES);
  if (slabsInUse + slabs <= MAX_SLABS) return new MemoryPartBuffer(slabs);
  const path = join(tmpdir(), `waybill-part-${randomUUID()}`);
  const buffer = new FilePartBuffer(await withDiskErrors(open(path, 'wx+', 0o600)));
  try {
    // Unlink the file at once, so that a crash cannot leave it behind.
    await withDiskErrors(unlink(path));
  } catch (error) {
    await buffer.free();
    throw error;
  }
  return buffer;
}

class MemoryPartBuffer implements PartBuffer {
  readonly #slabs: Uint8Array[];
  #length = 0;

  constructor(count: number) {
    slabsInUse += count;
    this.#slabs = Array.from(
      { length: count },
      () => spareSlabs.pop() ?? new Uint8Array(SLAB_BYTES),
    );
  }

  add(bytes: Uint8Array): Promise<void> {
    for (let done = 0; done < bytes.length;) {
      const at = this.#length % SLAB_BYTES;
      const piece = bytes.subarray(done, done + SLAB_BYTES - at);
      this.#slabs[Math.floor(this.#length / SLAB_BYTES)]?.set(piece, at);
      this.#length += piece.length;
      done += piece.length;
    }
    return Promise.resolve();
  }

  chunks(): Uint8Array[] {
    return this.#slabs.map((slab, index) => slab.subarray(0, this.#length - index * SLAB_BYTES));
  }

  free(): Promise<void> {
    slabsInUse -= this.#slabs.length;
    spareSlabs.push(...this.#slabs.splice(0));
    return Promise.resolve();
  }
}

class FilePartBuffer implements PartBuffer {
  readonly #file: FileHandle;

  constructor(file: FileHandle) {
    this.#file = file;
  }

  add(bytes: Uint8Array): Promise<void> {
    return withDiskErrors(this.#file.appendFile(bytes));
  }

  async *chunks(): AsyncGenerator<Uint8Array> {
    const buffer = new Uint8Array(SLAB_BYTES);
    for (let position = 0; ;) {
      const { bytesRead } = await withDiskErrors(this.#file.read(buffer, 0, SLAB_BYTES, position));
      if (bytesRead === 0) return;
      position += bytesRead;
      yield buffer.subarray(0, bytesRead);
    }
  }

  free(): Promise<void> {
    return this.#file.close().catch(ignoreError);
  }
}

function withDiskErrors<T>(work: Promise<T>): Promise<T> {
  return work.catch((cause: unknown) => {
    const message =
      `Cannot hold a part of a share in ${tmpdir()} (${systemCodeOf(cause) ?? 'unknown'}). ` +
      'Free some space there, or set TMPDIR.';
    throw resourceLimitError(cause) ?? new WaybillError('RESOURCE_LIMIT', message, { cause });
  });
}
