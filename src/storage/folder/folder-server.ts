import { createHash } from 'node:crypto';
import { posix } from 'node:path';
import { systemClock, type Clock } from '../../base/clock.js';
import { resourceLimitError } from '../../errors.js';
import { checkRange } from '../request-errors.js';
import { bucketPath, sharePath } from '../share-container.js';
import { StorageError } from '../storage-error.js';
import type {
  Aborted,
  Allocation,
  Answer,
  Appended,
  ByteRange,
  Call,
  Description,
  Discarded,
  Grant,
  Listing,
  PartialShare,
  Probe,
  RecordStore,
  Renewal,
  ServerSecrets,
  ServerTraits,
  ShareBytes,
  ShareName,
  StorageServer,
  Write,
} from '../storage-server.js';
import { Directories } from './directories.js';
import { FolderIo } from './folder-io.js';
import { addressOf } from './folder-marker.js';
import { FolderRecords } from './folder-records.js';
import { FolderRequests } from './folder-requests.js';
import { listShares } from './list-shares.js';
import { keyOf, partialsAmong } from './partial-name.js';
import { Partials } from './partials.js';
import { readShare } from './read-share.js';
import { FreeSpaceCache } from './free-space.js';
import { ShareWriter } from './share-writer.js';

/** Which folder to use. */
export interface FolderServerOptions {
  readonly path: string;
  /** What `markFolder` returned. While the folder does not carry it, the server is offline. */
  readonly identity: string;
  /** For tests. By default, the system's clock. */
  readonly clock?: Clock;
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
  readonly vaultRecords: RecordStore;
  readonly #io: FolderIo;
  readonly #requests: FolderRequests;
  readonly #freeSpace: FreeSpaceCache;
  readonly #partials: Partials;
  readonly #writer: ShareWriter;

  constructor({ path, identity, clock = systemClock }: FolderServerOptions) {
    const io = new FolderIo(addressOf(path, identity));
    const directories = new Directories(io);
    this.#io = io;
    this.#requests = new FolderRequests(io.root, clock);
    this.#freeSpace = new FreeSpaceCache(io, clock);
    this.#partials = new Partials(io, directories);
    this.#writer = new ShareWriter(io, directories, this.#partials);
    this.vaultRecords = new FolderRecords(io, directories, (call, work) =>
      this.#whenMounted(call, work),
    );
    const permutationSeed = createHash('sha256').update(identity).digest();
    this.traits = { kind: 'folder', identity, permutationSeed };
  }

  describe(call: Call): Promise<Description> {
    return this.#whenMounted(call, async () => {
      const freeBytes = await this.#freeSpace.measure();
      return { roomBytes: freeBytes === Infinity ? null : freeBytes };
    });
  }

  list(storageIndex: string, call: Call): Promise<Listing> {
    return this.#whenMounted(call, async () => {
      const listing = await listShares(this.#io, storageIndex);
      // A disk that is too damaged to sync must still list its shares for a restore.
      await this.#makeDurable(storageIndex, listing).catch((error: unknown) => {
        if (resourceLimitError(error)) throw error;
      });
      return listing;
    });
  }

  allocate(request: Allocation, call: Call): Promise<Grant> {
    return this.#whenMounted(call, async (throwIfStopped) => {
      const { storageIndex, shareBytes, secrets } = request;
      const asked = [...new Set(request.shares)].map((share) => ({
        share,
        key: checkedKey({ storageIndex, share, shareBytes, secrets }),
      }));
      const listing = await listShares(this.#io, storageIndex);
      await this.#makeDurable(storageIndex, listing);
      const incoming = await this.#io.incoming();
      const wanted = asked.filter(
        ({ share, key }) =>
          !listing.shares.includes(share) && partialsAmong(incoming, key).length === 0,
      );
      const granted = wanted.slice(
        0,
        await this.#freeSpace.countFitting(wanted.length, shareBytes),
      );
      throwIfStopped();
      for (const { key } of granted) this.#partials.reserve(key);
      return { alreadyHave: listing.shares, allocated: granted.map(({ share }) => share) };
    });
  }

  probe(share: PartialShare, call: Call): Promise<Probe> {
    return this.#whenMounted<Probe>(call, async () => {
      const offset = await this.#partials.offsetOf(checkedKey(share));
      return offset === undefined ? { found: 'none', offset: 0 } : { found: 'ours', offset };
    });
  }

  append(share: PartialShare, write: Write, call: Call): Promise<Appended> {
    return this.#requests.runWithSignal(call.signal, async (signal) => {
      checkShare(share);
      checkRange(write, share.shareBytes);
      return { outcome: await this.#writer.append(share, write, signal) };
    });
  }

  abort(share: PartialShare, call: Call): Promise<Aborted> {
    return this.#whenMounted(call, async () => ({
      released: await this.#partials.release(checkedKey(share)),
    }));
  }

  read(name: ShareName, range: ByteRange, call: Call): Promise<ShareBytes> {
    return this.#whenMounted(call, async (throwIfStopped) => {
      checkRange(range);
      const path = this.#io.absolute(sharePath(name));
      const bytes = await this.#io.run(() =>
        readShare(path, range, () => {
          throwIfStopped();
          call.onProgress?.();
        }),
      );
      if (bytes) return { bytes };
      await this.#io.checkMarker();
      const message = `Share ${name.share} of ${name.storageIndex} is not in ${this.#io.root}.`;
      throw new StorageError('permanent', message);
    });
  }

  async renew(storageIndex: string, _secrets: ServerSecrets, call: Call): Promise<Renewal> {
    return { held: (await this.list(storageIndex, call)).shares.length > 0 };
  }

  discard(name: ShareName, _reason: string, call: Call): Promise<Discarded> {
    return this.#whenMounted(call, async () => {
      if (await this.#io.remove(sharePath(name))) {
        await this.#io.syncDirectory(bucketPath(name.storageIndex));
      }
      return { removed: true };
    });
  }

  deleteShare(name: ShareName, call: Call): Promise<Answer> {
    return this.#whenMounted(call, async () => {
      const bucket = bucketPath(name.storageIndex);
      await this.#io.remove(sharePath(name));
      // The deletion must be durable, because the vault then forgets the file.
      const isEmptied = await this.#io.removeIfEmpty(bucket);
      await this.#io.syncDirectory(isEmptied ? posix.dirname(bucket) : bucket);
      return {};
    });
  }

  close(): Promise<void> {
    return this.#requests.close();
  }

  #whenMounted<T>(call: Call, work: (throwIfStopped: () => void) => Promise<T>): Promise<T> {
    return this.#requests.run(call.signal, async (throwIfStopped) => {
      await this.#io.checkMarker();
      throwIfStopped();
      return work(throwIfStopped);
    });
  }

  /** Syncs listed shares, because their writer may have been killed between rename and sync. */
  async #makeDurable(storageIndex: string, { shares }: Listing): Promise<void> {
    if (shares.length > 0) await this.#io.syncDirectory(bucketPath(storageIndex));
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
