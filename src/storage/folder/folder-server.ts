import { createHash } from 'node:crypto';
import { resolve } from 'node:path';
import { system, unless } from '../../system-calls.js';
import { bucketPath, shareNumberOf, sharePath } from '../share-container.js';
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
import { Directories } from './directories.js';
import { Disk } from './disk.js';
import { type Errand, Errands } from './errands.js';
import { markerCheck } from './folder-marker.js';
import { keyOf } from './partial-name.js';
import { Partials } from './partials.js';
import { readShare } from './read-share.js';
import { RoomGauge } from './room-gauge.js';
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
  readonly #checkMarker: () => Promise<void>;
  readonly #errands: Errands;
  readonly #room: RoomGauge;
  readonly #partials: Partials;
  readonly #writer: ShareWriter;

  constructor({ path, identity }: FolderServerOptions) {
    const disk = new Disk(resolve(path));
    this.#disk = disk;
    this.#checkMarker = markerCheck(disk, identity);
    this.#errands = new Errands(disk.root);
    this.#room = new RoomGauge(disk);
    const directories = new Directories(disk, this.#checkMarker);
    this.#partials = new Partials(disk, directories);
    this.#writer = new ShareWriter(disk, directories, this.#partials, this.#checkMarker);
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
    return this.#whenMounted(call, async () => {
      const shares = await this.#sharesOf(storageIndex);
      // A disk too ill to sync must still give up its shares for a restore.
      await this.#settle(storageIndex, shares).catch(() => undefined);
      return { shares };
    });
  }

  allocate({ shares, ...file }: Allocation, call: Call): Promise<Grant> {
    return this.#whenMounted(call, async (errand) => {
      const asked = [...new Set(shares)].map((share) => ({
        share,
        key: checkedKey({ ...file, share }),
      }));
      const alreadyHave = await this.#sharesOf(file.storageIndex);
      await this.#settle(file.storageIndex, alreadyHave);
      const missing = asked.filter(({ share }) => !alreadyHave.includes(share));
      const begun = await this.#partials.begunAmong(missing.map(({ key }) => key));
      const wanted = missing.filter(({ key }) => !begun.includes(key));
      const granted = wanted.slice(0, await this.#room.fitting(wanted.length, file.shareBytes));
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
      checkRange(range, Infinity);
      const path = this.#disk.at(sharePath(name));
      const bytes = await this.#disk.run(() =>
        readShare(path, range, () => {
          errand.check();
          call.onProgress?.();
        }),
      );
      if (bytes) return { bytes };
      await this.#checkMarker();
      const message = `Share ${name.share} of ${name.storageIndex} is not in ${this.#disk.root}.`;
      throw new StorageError('permanent', message);
    });
  }

  renew(storageIndex: string, _secrets: ServerSecrets, call: Call): Promise<Renewal> {
    return this.#whenMounted(call, async () => ({
      held: (await this.#sharesOf(storageIndex)).length > 0,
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

  close(): Promise<void> {
    return this.#errands.close();
  }

  #whenMounted<T>(call: Call, work: (errand: Errand) => Promise<T>): Promise<T> {
    return this.#errands.run(call.signal, async (errand) => {
      await this.#checkMarker();
      errand.check();
      return work(errand);
    });
  }

  async #sharesOf(storageIndex: string): Promise<number[]> {
    const bucket = this.#disk.at(bucketPath(storageIndex));
    const entries = await this.#disk.run(() =>
      unless(system.readdir(bucket, { withFileTypes: true }), 'ENOENT'),
    );
    return (entries ?? [])
      .filter((entry) => entry.isFile() || entry.isSymbolicLink())
      .flatMap((entry) => shareNumberOf(entry.name) ?? [])
      .sort((a, b) => a - b);
  }

  /** A writer that was killed just after its rename leaves a share that a power cut could undo. */
  async #settle(storageIndex: string, shares: readonly number[]): Promise<void> {
    if (shares.length > 0) await this.#disk.syncDirectory(bucketPath(storageIndex));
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

function checkRange({ offset, length }: ByteRange, limit: number): void {
  const whole = [offset, length].every((value) => Number.isSafeInteger(value) && value >= 0);
  if (!whole || offset + length > limit) {
    throw new StorageError('permanent', `${length} bytes at ${offset} are no part of a share.`);
  }
}
