import { createHash } from 'node:crypto';
import { posix } from 'node:path';
import type { Clock } from '../../base/clock.js';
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
  DeletedPartials,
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
import type { Directories } from './directories.js';
import type { FolderIo } from './folder-io.js';
import { FolderRecords } from './folder-records.js';
import { FolderRequests } from './folder-requests.js';
import { FreeSpaceCache } from './free-space.js';
import { listShares } from './list-shares.js';
import { INCOMING, keyOf, partialsAmong, sharesInProgress } from './partial-name.js';
import type { Partials } from './partials.js';

/** Appends to a folder's shares. */
export interface Appender {
  append(share: PartialShare, write: Write, signal: AbortSignal): Promise<Appended['outcome']>;
  /** Closes what it keeps open between the writes of a share, and leaves its name up to date. */
  settle?(key: string): Promise<void>;
}

/** What a `LayoutServer` is made of. */
export interface LayoutParts {
  readonly kind: string;
  readonly identity: string;
  readonly clock: Clock;
  readonly io: FolderIo;
  readonly directories: Directories;
  readonly partials: Partials<unknown>;
  readonly writer: Appender;
  /** Ends the connections, if there are any. */
  readonly disconnect?: () => Promise<void>;
}

/** A server on the folder layout, wherever the files are. */
export class LayoutServer implements StorageServer {
  readonly traits: ServerTraits;
  readonly vaultRecords: RecordStore;
  readonly #io: FolderIo;
  readonly #requests: FolderRequests;
  readonly #freeSpace: FreeSpaceCache;
  readonly #partials: Partials<unknown>;
  readonly #writer: Appender;
  readonly #disconnect: LayoutParts['disconnect'];

  constructor(parts: LayoutParts) {
    const { kind, identity, clock, io, directories } = parts;
    this.#io = io;
    this.#requests = new FolderRequests(io, clock);
    this.#freeSpace = new FreeSpaceCache(io, clock);
    this.#partials = parts.partials;
    this.#writer = parts.writer;
    this.#disconnect = parts.disconnect;
    this.vaultRecords = new FolderRecords(io, directories, (call, work) =>
      this.#whenMounted(call, work),
    );
    const permutationSeed = createHash('sha256').update(identity).digest();
    this.traits = { kind, identity, permutationSeed };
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
      const offset = await this.#partials.offsetOf(await this.#settledKey(share));
      return offset === undefined ? { found: 'none', offset: 0 } : { found: 'ours', offset };
    });
  }

  append(share: PartialShare, write: Write, call: Call): Promise<Appended> {
    return this.#requests.runWithSignal(call, async (signal) => {
      checkShare(share);
      checkRange(write, share.shareBytes);
      return { outcome: await this.#writer.append(share, write, signal) };
    });
  }

  abort(share: PartialShare, call: Call): Promise<Aborted> {
    return this.#whenMounted(call, async () => ({
      released: await this.#partials.release(await this.#settledKey(share)),
    }));
  }

  read(name: ShareName, range: ByteRange, call: Call): Promise<ShareBytes> {
    return this.#whenMounted(call, async (throwIfStopped) => {
      checkRange(range);
      const bytes = await this.#io.readShare(sharePath(name), range, () => {
        throwIfStopped();
        call.onProgress?.();
      });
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

  deletePartials(storageIndexes: readonly string[], call: Call): Promise<DeletedPartials> {
    return this.#whenMounted(call, async () => {
      const shares = [];
      let bytes = 0;
      for (const [key, share] of sharesInProgress(await this.#io.incoming(), storageIndexes)) {
        await this.#writer.settle?.(key);
        bytes += (await this.#partials.offsetOf(key)) ?? 0;
        if (await this.#partials.release(key)) shares.push(share);
        call.onProgress?.();
      }
      if (shares.length > 0) await this.#io.syncDirectory(INCOMING);
      return { shares, bytes };
    });
  }

  async close(): Promise<void> {
    await Promise.all([this.#requests.close(), this.#disconnect?.()]);
  }

  async #settledKey(share: PartialShare): Promise<string> {
    const key = checkedKey(share);
    await this.#writer.settle?.(key);
    return key;
  }

  #whenMounted<T>(call: Call, work: (throwIfStopped: () => void) => Promise<T>): Promise<T> {
    return this.#requests.run(call, async (throwIfStopped) => {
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
