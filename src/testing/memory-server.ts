import { createHash } from 'node:crypto';
import { abandoned } from '../storage/request-errors.js';
import { StorageError } from '../storage/storage-error.js';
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
  Renewal,
  ServerSecrets,
  ServerTraits,
  ShareBytes,
  ShareName,
  StorageServer,
  Write,
} from '../storage/storage-server.js';
import { MemoryRecords } from './memory-records.js';
import { LEASE_MS, MemoryStore, PARTIAL_IDLE_MS, type MemoryStoreOptions } from './memory-store.js';
import { receiveBody } from './receive-body.js';
import { shareRequest, type StorageRequest } from './storage-request.js';

/** How a `MemoryServer` behaves. */
export interface MemoryServerOptions extends MemoryStoreOptions {
  /** Give each server of a grid its own. It fixes the server's place in each file's order. */
  readonly identity: string;
  /** Makes `discard` remove a share, as a folder does. By default it only takes a report. */
  readonly discardRemoves?: boolean;
  /** Makes `list` give the length of each share, as a folder and a bucket do. */
  readonly listsLengths?: boolean;
  /** Demands this length of every write but the last, as S3 does. */
  readonly fixedWriteBytes?: number;
}

/** A share that `discard` was told about. */
export interface CorruptionReport extends ShareName {
  readonly reason: string;
}

/**
 * A server in memory that behaves as a Tahoe-LAFS one does, awkward answers included. It uses
 * promises and its clock alone, so a simulator can run it. `close` changes nothing, so one server
 * can outlive many clients.
 *
 * @example
 * ```ts
 * const servers = Array.from({ length: 10 }, (_, index) => ({
 *   id: `s${index}`,
 *   storage: new MemoryServer({ identity: `s${index}` }),
 * }));
 * ```
 */
export class MemoryServer extends MemoryStore implements StorageServer {
  readonly traits: ServerTraits;
  readonly vaultRecords = new MemoryRecords();
  /** Only a server with `discardRemoves` has it. */
  readonly deleteShare?: (share: ShareName, call: Call) => Promise<Answer>;
  /** Only a server with `discardRemoves` has it. */
  readonly deletePartials?: (
    storageIndexes: readonly string[],
    call: Call,
  ) => Promise<DeletedPartials>;
  /** Every request about shares that arrived, in order. */
  readonly requests: StorageRequest[] = [];
  /** Every report of a corrupt share, in order. */
  readonly corruptionReports: CorruptionReport[] = [];
  /** Share bytes that arrived, whether they were kept or not. */
  bytesReceived = 0;

  readonly #options: MemoryServerOptions;

  constructor(options: MemoryServerOptions) {
    super(options);
    this.#options = options;
    if (options.discardRemoves) {
      this.deleteShare = (name, call) =>
        this.#answer(shareRequest('discard', name), call, () => {
          this.delete(name);
          return {};
        });
      this.deletePartials = (storageIndexes, call) =>
        this.#answer({ method: 'abort' }, call, () => this.releaseAll(storageIndexes));
    }
    const { identity, fixedWriteBytes } = options;
    this.traits = {
      kind: 'memory',
      identity,
      permutationSeed: createHash('sha256').update(identity).digest(),
      leaseMs: options.leaseMs ?? LEASE_MS,
      partialIdleMs: options.partialIdleMs ?? PARTIAL_IDLE_MS,
      ...(fixedWriteBytes !== undefined && { fixedWriteBytes: () => fixedWriteBytes }),
    };
  }

  describe(call: Call): Promise<Description> {
    return this.#answer({ method: 'describe' }, call, () => {
      const roomBytes = this.advertisedBytes();
      return { roomBytes: roomBytes === Infinity ? null : roomBytes };
    });
  }

  list(storageIndex: string, call: Call): Promise<Listing> {
    return this.#answer({ method: 'list', storageIndex }, call, () => {
      const shares = this.sharesOf(storageIndex);
      if (!this.#options.listsLengths) return { shares };
      const lengths = shares.map((share) => this.stored({ storageIndex, share })?.length ?? 0);
      return { shares, lengths };
    });
  }

  allocate({ shares, ...file }: Allocation, call: Call): Promise<Grant> {
    const { storageIndex } = file;
    return this.#answer({ method: 'allocate', storageIndex, shares: [...shares] }, call, () => {
      this.renewLeases(storageIndex);
      return {
        alreadyHave: this.sharesOf(storageIndex),
        allocated: shares
          .toSorted((a, b) => a - b)
          .filter((share) => this.reserve({ ...file, share })),
      };
    });
  }

  probe(share: PartialShare, call: Call): Promise<Probe> {
    return this.#answer<Probe>(shareRequest('probe', share), call, () => {
      const partial = this.partial(share);
      if (!partial) return { found: 'none', offset: 0 };
      if (!partial.belongsTo(share)) return { found: 'foreign', offset: 0 };
      // Tahoe is probed by a write, which keeps the share from going idle.
      this.touch(partial);
      return { found: 'ours', offset: partial.offset };
    });
  }

  append(share: PartialShare, write: Write, call: Call): Promise<Appended> {
    return this.#answer(shareRequest('append', share, write), call, async () => {
      // Tahoe takes in a whole request before it looks at it, so half a write leaves nothing.
      const data = await receiveBody(write, call.signal, (count) => (this.bytesReceived += count));
      return this.#write(share, write.offset, data);
    });
  }

  abort(share: PartialShare, call: Call): Promise<Aborted> {
    return this.#answer(shareRequest('abort', share), call, () => {
      const partial = this.partial(share);
      if (!partial?.belongsTo(share)) return { released: false };
      this.release(partial);
      return { released: true };
    });
  }

  read(share: ShareName, range: ByteRange, call: Call): Promise<ShareBytes> {
    return this.#answer(shareRequest('read', share, range), call, () => {
      const bytes = this.stored(share);
      if (!bytes) throw refusal(404, share, 'is not on this server');
      call.onProgress?.();
      return { bytes: bytes.slice(range.offset, range.offset + range.length) };
    });
  }

  renew(storageIndex: string, _secrets: ServerSecrets, call: Call): Promise<Renewal> {
    return this.#answer({ method: 'renew', storageIndex }, call, () => {
      this.renewLeases(storageIndex);
      return { held: this.sharesOf(storageIndex).length > 0 };
    });
  }

  discard(name: ShareName, reason: string, call: Call): Promise<Discarded> {
    return this.#answer(shareRequest('discard', name), call, () => {
      if (!this.stored(name)) return { removed: true };
      this.corruptionReports.push({ storageIndex: name.storageIndex, share: name.share, reason });
      return { removed: this.#options.discardRemoves === true && this.delete(name) };
    });
  }

  override wipe(): void {
    super.wipe();
    this.vaultRecords.sets.clear();
  }

  close(): Promise<void> {
    return Promise.resolve();
  }

  async #answer<T>(request: StorageRequest, call: Call, work: () => T | Promise<T>): Promise<T> {
    if (call.signal.aborted) throw abandoned(call.signal);
    this.requests.push(request);
    return work();
  }

  #write(share: PartialShare, offset: number, data: Uint8Array): Appended {
    const partial = this.partial(share);
    if (!partial) return { outcome: 'gone' };
    if (!partial.belongsTo(share)) throw refusal(401, share, 'is in progress under another secret');
    const shareBytes = partial.bytes.length;
    if (offset + data.length > shareBytes) throw refusal(416, share, 'is shorter than this write');
    const fixed = this.#options.fixedWriteBytes;
    if (fixed && (offset % fixed !== 0 || data.length !== Math.min(fixed, shareBytes - offset))) {
      throw refusal(400, share, `must be written ${fixed} bytes at a time`);
    }
    this.touch(partial);
    if (partial.conflictsWith(offset, data)) throw refusal(409, share, 'has other bytes there');
    partial.write(offset, data);
    if (partial.offset < shareBytes) return { outcome: 'partial' };
    this.publish(partial);
    return { outcome: 'complete' };
  }
}

function refusal(httpStatus: number, name: ShareName, complaint: string): StorageError {
  const message = `Share ${name.share} of ${name.storageIndex} ${complaint}.`;
  return new StorageError('permanent', message, { httpStatus });
}
