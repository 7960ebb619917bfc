import { Semaphore } from '../../base/semaphore.js';
import {
  bucketPath,
  CONTAINER_HEADER_BYTES,
  containerHeader,
  sharePath,
} from '../share-container.js';
import type { Appended, PartialShare, Write } from '../storage-server.js';
import { BodyReader } from './body-reader.js';
import type { ChoreQueue } from './chore-queue.js';
import { ALIGNMENT_BYTES, DirectIo } from './direct-io.js';
import type { Directories } from './directories.js';
import { type Disk } from './disk.js';
import type { Errand } from './request-tracker.js';
import { INCOMING, keyOf, pathOf } from './partial-name.js';
import type { OpenPartial, Partials } from './partials.js';
import { runScript } from './script.js';
import { syncForPublishing } from './share-scripts.js';
import { WriteBuffers } from './write-buffers.js';

/** Writes whose body is all in hand need their file only briefly. */
const MAX_BRIEF_FILES = 4;
/** The shares of one file are made in step, so all 256 of them must be able to stream at once. */
const MAX_STREAMING_FILES = 256;

/** One append under way. */
interface Job {
  readonly share: PartialShare;
  readonly write: Write;
  readonly errand: Errand;
  readonly body: BodyReader;
  /** A window on the file, which begins at a page. */
  readonly buffer: Uint8Array;
}

/**
 * Appends to a folder's shares. The order of writes is: the bytes; a sync of the file and, for the
 * last bytes, of the directories that will lead to it; the rename; a sync of its new directory.
 */
export class ShareWriter {
  readonly #briefFiles = new Semaphore(MAX_BRIEF_FILES);
  readonly #streamingFiles = new Semaphore(MAX_STREAMING_FILES);
  readonly #directIo: DirectIo;
  readonly #buffers = new WriteBuffers();

  constructor(
    private readonly disk: Disk,
    private readonly directories: Directories,
    private readonly partials: Partials,
    private readonly chores: ChoreQueue,
  ) {
    this.#directIo = new DirectIo(disk);
  }

  async append(share: PartialShare, write: Write, errand: Errand): Promise<Appended['outcome']> {
    const body = new BodyReader(write, errand);
    const buffer = this.#buffers.borrow(leadOf(write) + write.length);
    try {
      const filled = await body.fill(buffer.subarray(leadOf(write)));
      if (write.offset === 0) buffer.set(containerHeader(share.shareBytes));
      errand.check();
      // A share that is all in hand, in a buffer of just its size, is a single chore.
      const isWhole =
        filled === share.shareBytes && buffer.length === CONTAINER_HEADER_BYTES + filled;
      const storing = isWhole ? this.#storeWhole(share, buffer) : undefined;
      if (storing) return await storing;

      await errand.wait(this.disk.checkMarker());
      const job = { share, write, errand, body, buffer };
      const files = body.finished ? this.#briefFiles : this.#streamingFiles;
      const file = await files.run(() => this.#store(job, filled));
      errand.check();
      const outcome = file ? await this.#commit(job, file) : 'gone';
      if (outcome === 'gone') await this.disk.checkMarker();
      return outcome;
    } finally {
      body.stop();
      this.#buffers.giveBack(buffer);
    }
  }

  #storeWhole(
    share: PartialShare,
    container: Uint8Array,
  ): Promise<Appended['outcome']> | undefined {
    const key = keyOf(share);
    return this.partials.spend(key, () =>
      this.chores.do({ kind: 'store', key, path: sharePath(share), container }),
    );
  }

  /** Writes and syncs the body. Returns the file, closed, or undefined if there is none. */
  async #store(job: Job, filled: number): Promise<OpenPartial | undefined> {
    const { share, write, errand } = job;
    errand.check();
    const file = await this.partials.open(keyOf(share), write.offset);
    if (!file) return undefined;
    try {
      await this.#copy(job, file, filled);
      if (write.offset + write.length < share.shareBytes) {
        await this.disk.syncFile(file.descriptor);
        await runScript(this.directories.syncAncestors(INCOMING), this.disk);
      } else {
        const bucket = bucketPath(share.storageIndex);
        await runScript(syncForPublishing(this.directories, file.descriptor, bucket), this.disk);
      }
    } finally {
      await this.disk.close(file.descriptor);
    }
    return file;
  }

  async #copy(job: Job, file: OpenPartial, firstFilled: number): Promise<void> {
    const { write, errand, body, buffer } = job;
    const usual = file.descriptor;
    const direct = body.finished ? undefined : await this.#directIo.open(pathOf(file.name));
    // Bytes that are synced are never written again, and the header goes with the first byte.
    const from = Math.max(write.offset, file.name.offset);
    const firstPosition = from === 0 ? 0 : CONTAINER_HEADER_BYTES + from;
    let bufferPosition = CONTAINER_HEADER_BYTES + write.offset - leadOf(write);
    const store = async (end: number): Promise<void> => {
      errand.check();
      const start = Math.min(end, Math.max(0, firstPosition - bufferPosition));
      await this.#directIo.write(
        { usual, direct },
        buffer.subarray(start, end),
        bufferPosition + start,
      );
      bufferPosition += end;
    };
    try {
      await store(leadOf(write) + firstFilled);
      if (body.finished) return;
      for (let done = firstFilled; done < write.length;) {
        const filled = await body.fill(buffer);
        await store(filled);
        done += filled;
      }
    } finally {
      if (direct !== undefined) await this.disk.close(direct);
    }
    // A long body leaves time enough to change the disk.
    await this.disk.checkMarker();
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
}

/** How far into a page of its file a write begins. */
function leadOf({ offset }: Write): number {
  return (CONTAINER_HEADER_BYTES + offset) % ALIGNMENT_BYTES;
}
