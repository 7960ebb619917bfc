import { Gate } from '../../gate.js';
import { system } from '../../system-calls.js';
import {
  bucketPath,
  CONTAINER_HEADER_BYTES,
  containerHeader,
  sharePath,
} from '../share-container.js';
import { StorageError } from '../storage-error.js';
import type { Appended, PartialShare, Write } from '../storage-server.js';
import { BodyReader } from './body-reader.js';
import { allSettled, type Directories } from './directories.js';
import { type Disk } from './disk.js';
import type { Errand } from './errands.js';
import { INCOMING, keyOf } from './partial-name.js';
import type { OpenPartial, Partials } from './partials.js';

const BUFFER_BYTES = 1024 * 1024;
/** Writes whose body is all in hand need their file only briefly. */
const MOST_BRIEF_FILES = 4;
/** The shares of one file are made in step, so all 256 of them must be able to stream at once. */
const MOST_STREAMING_FILES = 256;

/** One append under way. */
interface Job {
  readonly share: PartialShare;
  readonly write: Write;
  readonly errand: Errand;
  readonly body: BodyReader;
  /** Room for the container's header, then for bytes of the body. */
  readonly buffer: Uint8Array;
}

/**
 * Appends to a folder's shares. The order of writes is: the bytes; a sync of the file and, for the
 * last bytes, of the directories that will lead to it; the rename; a sync of its new directory.
 */
export class ShareWriter {
  readonly #briefFiles = new Gate(MOST_BRIEF_FILES);
  readonly #streamingFiles = new Gate(MOST_STREAMING_FILES);
  #spareBuffer: Uint8Array | undefined;

  constructor(
    private readonly disk: Disk,
    private readonly directories: Directories,
    private readonly partials: Partials,
    private readonly checkMarker: () => Promise<void>,
  ) {}

  async append(share: PartialShare, write: Write, errand: Errand): Promise<Appended['outcome']> {
    const body = new BodyReader(write, errand);
    const buffer = this.#borrowBuffer(write.length);
    try {
      const filled = await body.fill(buffer.subarray(CONTAINER_HEADER_BYTES));
      await errand.wait(this.checkMarker());
      const job = { share, write, errand, body, buffer };
      const files = body.finished ? this.#briefFiles : this.#streamingFiles;
      const file = await files.through(() => this.#store(job, filled));
      errand.check();
      const outcome = file ? await this.#commit(job, file) : 'gone';
      if (outcome === 'gone') await this.checkMarker();
      return outcome;
    } finally {
      body.stop();
      if (write.length >= BUFFER_BYTES) this.#spareBuffer = buffer;
    }
  }

  /** Writes and syncs the body. Returns the file, closed, or undefined if there is none. */
  async #store(job: Job, filled: number): Promise<OpenPartial | undefined> {
    const { share, write, errand } = job;
    errand.check();
    const file = await this.partials.open(keyOf(share), write.offset);
    if (!file) return undefined;
    try {
      await this.#copy(job, file, filled);
      const syncFile = () => this.disk.run(() => system.fdatasync(file.descriptor));
      if (write.offset + write.length < share.shareBytes) {
        await allSettled([syncFile(), this.directories.secure(INCOMING)]);
      } else {
        // With the bucket made first, a journalling file system commits it all in one go.
        const bucket = bucketPath(share.storageIndex);
        await this.directories.make(bucket);
        await allSettled([syncFile(), this.directories.secure(bucket)]);
      }
    } finally {
      await this.disk.run(() => system.close(file.descriptor));
    }
    return file;
  }

  async #copy(job: Job, file: OpenPartial, firstFilled: number): Promise<void> {
    const { share, write, errand, body, buffer } = job;
    buffer.set(containerHeader(share.shareBytes));
    const store = (offset: number, filled: number): Promise<void> => {
      errand.check();
      // Bytes that are synced are never written again, and the header goes with the first byte.
      const skipped = Math.max(0, file.name.offset - offset);
      const start = offset + skipped === 0 ? 0 : CONTAINER_HEADER_BYTES + skipped;
      const bytes = buffer.subarray(start, CONTAINER_HEADER_BYTES + filled);
      return this.disk.run(() => writeFully(file.descriptor, bytes, offset + start));
    };

    await store(write.offset, firstFilled);
    if (body.finished) return;
    for (let done = firstFilled; done < write.length;) {
      const filled = await body.fill(buffer.subarray(CONTAINER_HEADER_BYTES));
      await store(write.offset + done, filled);
      done += filled;
    }
    // A long body leaves time enough to change the disk.
    await this.checkMarker();
  }

  async #commit({ share, write }: Job, file: OpenPartial): Promise<Appended['outcome']> {
    const end = write.offset + write.length;
    if (end < share.shareBytes) {
      if (!(await this.partials.advance(file.name, end))) return 'gone';
      await this.disk.syncDirectory(INCOMING);
      return 'partial';
    }
    if (!(await this.partials.publish(file.name, sharePath(share)))) return 'gone';
    await this.disk.syncDirectory(bucketPath(share.storageIndex));
    // Two processes that began the share at the same moment have made a file each.
    if (!file.fresh) await this.partials.release(file.name.key);
    return 'complete';
  }

  #borrowBuffer(writeBytes: number): Uint8Array {
    if (writeBytes < BUFFER_BYTES) return Buffer.allocUnsafe(CONTAINER_HEADER_BYTES + writeBytes);
    const buffer = this.#spareBuffer ?? Buffer.allocUnsafe(CONTAINER_HEADER_BYTES + BUFFER_BYTES);
    this.#spareBuffer = undefined;
    return buffer;
  }
}

async function writeFully(descriptor: number, bytes: Uint8Array, position: number): Promise<void> {
  for (let done = 0; done < bytes.length;) {
    const left = bytes.length - done;
    const { bytesWritten } = await system.write(descriptor, bytes, done, left, position + done);
    if (bytesWritten === 0) throw new StorageError('transient', 'A disk took no bytes. Check it.');
    done += bytesWritten;
  }
}
