import { createHash } from 'node:crypto';
import { checkRange } from '../request-errors.js';
import { bucketPath, sharePath } from '../share-container.js';
import { StorageError } from '../storage-error.js';
import type {
  Aborted,
  Allocation,
  Appended,
  ByteRange,
  Call,
  Description,
  Discarded,
  Grant,
  Listing,
  PartialShare,
  Probe,
  Renewal,
  ServerSecrets,
  ServerTraits,
  ShareBytes,
  ShareName,
  StorageServer,
  Write,
} from '../storage-server.js';
import { ChoreQueue } from './chore-queue.js';
import { Directories } from './directories.js';
import { Disk } from './disk.js';
import { type Errand, Errands } from './request-tracker.js';
import { addressOf } from './folder-marker.js';
import { keyOf } from './partial-name.js';
import { Partials } from './partials.js';
import { readShare } from './read-share.js';
import { FreeSpaceCache } from './free-space.js';
import { ShareWriter } from './share-writer.js';

/** Which folder to use. */
export interface FolderServerOptions {
  readonly path: string;
  /** What `markFolder` returned. While the folder does not carry it, the server is offline. */
  readonly identity: string;
}

/**
 * A server that keeps shares in a folder, laid out as a Tahoe-LAFS server's `storage/`. Shares have
 * no leases. Unfinished ones wait in `shares/incoming`, and never expire. Deleting files there is
 * safe at any time: an upload that still wants one sends it again.
 *
 * @example
 * ```ts
 * const path = '/mnt/disk1/waybill';
 * const storage = folderServer({ path, identity: await markFolder(path) });
 * ```
 */
export function folderServer(options: FolderServerOptions): StorageServer {
  return new FolderServer(options);
}

class FolderServer implements StorageServer {
  readonly traits: ServerTraits;
  readonly #disk: Disk;
  readonly #chores: ChoreQueue;
  readonly #errands: Errands;
  readonly #room: FreeSpaceCache;
  readonly #partials: Partials;
  readonly #writer: ShareWriter;

  constructor({ path, identity }: FolderServerOptions) {
    const address = addressOf(path, identity);
    const disk = new Disk(address);
    const directories = new Directories();
    this.#disk = disk;
    this.#chores = new ChoreQueue(address, disk, directories);
    this.#errands = new Errands(disk.root);
    this.#room = new FreeSpaceCache(disk);
    this.#partials = new Partials(disk, directories);
    this.#writer = new ShareWriter(disk, directories, this.#partials, this.#chores);
    const permutationSeed = createHash('sha256').update(identity).digest();
    this.traits = { kind: 'folder', identity, permutationSeed };
  }

  describe(call: Call): Promise<Description> {
    return this.#whenMounted(call, async () => {
      const roomBytes = await this.#room.measure();
      return { roomBytes: roomBytes === Infinity ? null : roomBytes };
    });
  }

  list(storageIndex: string, call: Call): Promise<Listing> {
    return this.#errands.run(call.signal, async () => ({ shares: await this.#list(storageIndex) }));
  }

  allocate(request: Allocation, call: Call): Promise<Grant> {
    return this.#errands.run(call.signal, async (errand) => {
      const { storageIndex, shareBytes, secrets } = request;
      const asked = [...new Set(request.shares)].map((share) => ({
        share,
        key: checkedKey({ storageIndex, share, shareBytes, secrets }),
      }));
      const { shares: alreadyHave, begun } = await this.#chores.do({
        kind: 'survey',
        bucket: bucketPath(storageIndex),
        keys: asked.map(({ key }) => key),
      });
      const isBegun = (key: string): boolean =>
        begun.includes(key) || this.#partials.isStoring(key);
      const wanted = asked.filter(
        ({ share, key }) => !alreadyHave.includes(share) && !isBegun(key),
      );
      const granted = wanted.slice(0, await this.#room.fitting(wanted.length, shareBytes));
      errand.check();
      for (const { key } of granted) this.#partials.reserve(key);
      return { alreadyHave, allocated: granted.map(({ share }) => share) };
    });
  }

  probe(share: PartialShare, call: Call): Promise<Probe> {
    return this.#whenMounted<Probe>(call, async () => {
      const offset = await this.#partials.offsetOf(checkedKey(share));
      return offset === undefined ? { found: 'none', offset: 0 } : { found: 'ours', offset };
    });
  }

  append(share: PartialShare, write: Write, call: Call): Promise<Appended> {
    return this.#errands.run(call.signal, async (errand) => {
      checkShare(share);
      checkRange(write, share.shareBytes);
      return { outcome: await this.#writer.append(share, write, errand) };
    });
  }

  abort(share: PartialShare, call: Call): Promise<Aborted> {
    return this.#whenMounted(call, async () => ({
      released: await this.#partials.release(checkedKey(share)),
    }));
  }

  read(name: ShareName, range: ByteRange, call: Call): Promise<ShareBytes> {
    return this.#whenMounted(call, async (errand) => {
      checkRange(range);
      const path = this.#disk.at(sharePath(name));
      const bytes = await this.#disk.run(() =>
        readShare(path, range, () => {
          errand.check();
          call.onProgress?.();
        }),
      );
      if (bytes) return { bytes };
      await this.#disk.checkMarker();
      const message = `Share ${name.share} of ${name.storageIndex} is not in ${this.#disk.root}.`;
      throw new StorageError('permanent', message);
    });
  }

  renew(storageIndex: string, _secrets: ServerSecrets, call: Call): Promise<Renewal> {
    return this.#errands.run(call.signal, async () => ({
      held: (await this.#list(storageIndex)).length > 0,
    }));
  }

  discard(name: ShareName, _reason: string, call: Call): Promise<Discarded> {
    return this.#whenMounted(call, async () => {
      if (await this.#disk.remove(sharePath(name))) {
        await this.#disk.syncDirectory(bucketPath(name.storageIndex));
      }
      return { removed: true };
    });
  }

  async close(): Promise<void> {
    await this.#errands.close();
    await this.#chores.close();
  }

  #whenMounted<T>(call: Call, work: (errand: Errand) => Promise<T>): Promise<T> {
    return this.#errands.run(call.signal, async (errand) => {
      await this.#disk.checkMarker();
      errand.check();
      return work(errand);
    });
  }

  #list(storageIndex: string): Promise<number[]> {
    return this.#chores.do({ kind: 'list', bucket: bucketPath(storageIndex) });
  }
}

function checkedKey(share: PartialShare): string {
  checkShare(share);
  return keyOf(share);
}

function checkShare(share: PartialShare): void {
  sharePath(share);
  if (!Number.isSafeInteger(share.shareBytes) || share.shareBytes < 1) {
    throw new StorageError('permanent', `A share cannot be ${share.shareBytes} bytes long.`);
  }
}
