import { ignoreError } from '../../base/ignore-error.js';
import { mergeObjects } from '../../base/merge-objects.js';
import { toBase32 } from '../../format/base32.js';
import { askedBytes, bytesInRange, rangeHeader } from '../http/byte-ranges.js';
import type { HttpReply } from '../http/http-message.js';
import { paced } from '../paced.js';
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
  RecordStore,
  Renewal,
  ServerSecrets,
  ServerTraits,
  ShareBytes,
  ShareName,
  StorageServer,
  Write,
} from '../storage-server.js';
import {
  allocationMessage,
  corruptionMessage,
  readFirstMissing,
  readGrant,
  readRoom,
  readShares,
} from './messages.js';
import { parseNurl } from './nurl.js';
import { slotRecords } from './slot-records.js';
import { TahoeClient, type TahoeRequest } from './tahoe-client.js';

const LEASE_MS = 31 * 24 * 60 * 60_000;
/** The room that one lease takes on the server's disk. */
const LEASE_BYTES = 72;
const PARTIAL_IDLE_MS = 30 * 60_000;
const NO_ROOM_FOR_LEASE =
  'The server is full or read-only, and has no room to record a new lease (HTTP 500). Its shares ' +
  'of this file last only as long as the leases of other clients. Ask its operator for room, or ' +
  'drain it and repair.';
const CBOR = { 'content-type': 'application/cbor' };

/** Which Tahoe-LAFS storage server to use. */
export interface TahoeServerOptions {
  /** Its NURL, `pb://HASH@host:port,other:port/SWISSNUM#v=1`, with one or more hosts. It is a secret. */
  readonly url: string;
  /**
   * The seed that it announces as `permutation-seed-base32`. With it, shares go where stock clients
   * look first. A NURL does not reveal it, so the default is the key hash, which is as stable.
   */
  readonly permutationSeed?: Uint8Array;
}

/**
 * A Tahoe-LAFS storage server, spoken to over its HTTP protocol. Each call about shares is one
 * request, unless a lease is refused. None is sent to a server that lacks the key named in the NURL.
 *
 * @example
 * ```ts
 * const storage = tahoeServer({ url: 'pb://HASH@tahoe.example:8098/SWISSNUM#v=1' });
 * ```
 */
export function tahoeServer(options: TahoeServerOptions): StorageServer {
  return new TahoeServer(options);
}

class TahoeServer implements StorageServer {
  readonly traits: ServerTraits;
  readonly vaultRecords: RecordStore;
  readonly #client: TahoeClient;

  constructor({ url, permutationSeed }: TahoeServerOptions) {
    const nurl = parseNurl(url);
    this.#client = new TahoeClient(nurl);
    this.vaultRecords = slotRecords(this.#client);
    this.traits = {
      kind: 'tahoe',
      identity: `tahoe-${toBase32(nurl.keyHash)}`,
      permutationSeed: permutationSeed ?? nurl.keyHash.slice(),
      leaseMs: LEASE_MS,
      partialIdleMs: PARTIAL_IDLE_MS,
    };
  }

  async describe(call: Call): Promise<Description> {
    const reply = await this.#client.send(
      { purpose: 'describe itself', method: 'GET', path: 'version', validStatuses: [200] },
      call,
    );
    return { roomBytes: readRoom(reply), httpStatus: reply.status };
  }

  async list(storageIndex: string, call: Call): Promise<Listing> {
    const path = `immutable/${validStorageIndex(storageIndex)}/shares`;
    const reply = await this.#client.send(
      { purpose: 'list shares', method: 'GET', path, validStatuses: [200] },
      call,
    );
    return { shares: readShares(reply), httpStatus: reply.status };
  }

  async allocate(request: Allocation, call: Call): Promise<Grant> {
    const { storageIndex, shares, shareBytes, secrets } = request;
    for (const share of shares) sharePath({ storageIndex, share });
    checkRange({ offset: 0, length: 1 }, shareBytes);
    const reply = await this.#sendLeasing(
      {
        purpose: 'allocate shares',
        method: 'POST',
        path: `immutable/${validStorageIndex(storageIndex)}`,
        headers: CBOR,
        secrets: { of: secrets, kinds: ['upload', 'leaseRenew', 'leaseCancel'] },
        body: allocationMessage(request),
        validStatuses: [200, 201],
      },
      call,
    );
    return readGrant(reply, shares);
  }

  /** Only the reply to a write reports a share's progress, so this writes the first byte again. */
  async probe(share: PartialShare, call: Call): Promise<Probe> {
    const request = writeRequest(share, { offset: 0, length: 1 });
    const reply = await this.#client.send(
      { ...request, body: Uint8Array.of(0), validStatuses: [200, 201, 401, 404] },
      call,
    );
    const httpStatus = reply.status;
    if (httpStatus === 401) return { found: 'foreign', offset: 0, httpStatus };
    if (httpStatus !== 200) return { found: 'none', offset: 0, httpStatus };
    return { found: 'ours', offset: readFirstMissing(reply, share.shareBytes), httpStatus };
  }

  async append(share: PartialShare, write: Write, call: Call): Promise<Appended> {
    const body = { length: write.length, slices: paced(write.body, write) };
    const reply = await this.#client.send(
      mergeObjects(writeRequest(share, write), { body, validStatuses: [200, 201, 404] }),
      call,
    );
    const httpStatus = reply.status;
    if (httpStatus === 404) return { outcome: 'gone', httpStatus };
    const firstMissing = readFirstMissing(reply, share.shareBytes);
    if (firstMissing < write.offset + write.length) {
      const message = `After a write, the server lacks byte ${firstMissing} of share ${share.share}.`;
      throw new StorageError('transient', message, { httpStatus });
    }
    return { outcome: firstMissing === share.shareBytes ? 'complete' : 'partial', httpStatus };
  }

  async abort(share: PartialShare, call: Call): Promise<Aborted> {
    const { status } = await this.#client.send(
      {
        purpose: `release share ${share.share}`,
        method: 'PUT',
        path: `${pathOf(share)}/abort`,
        secrets: { of: share.secrets, kinds: ['upload'] },
        // These mean released, another uploader's, unknown, and already complete.
        validStatuses: [200, 401, 404, 405],
      },
      call,
    );
    return { released: status === 200, httpStatus: status };
  }

  async read(share: ShareName, range: ByteRange, call: Call): Promise<ShareBytes> {
    checkRange(range, Number.MAX_SAFE_INTEGER);
    const reply = await this.#client.send(
      {
        purpose: `read share ${share.share}`,
        method: 'GET',
        path: pathOf(share),
        headers: { range: rangeHeader(range) },
        dataBytes: askedBytes(range),
        validStatuses: [204, 206, 404],
      },
      call,
    );
    const httpStatus = reply.status;
    if (httpStatus === 404) {
      const message = `Share ${share.share} of ${share.storageIndex} is not on this server.`;
      throw new StorageError('permanent', message, { httpStatus });
    }
    const bytes = httpStatus === 204 ? new Uint8Array() : bytesInRange(reply, range);
    return { bytes, httpStatus };
  }

  async renew(storageIndex: string, secrets: ServerSecrets, call: Call): Promise<Renewal> {
    const { status } = await this.#sendLeasing(
      {
        purpose: 'renew a lease',
        method: 'PUT',
        path: `lease/${validStorageIndex(storageIndex)}`,
        secrets: { of: secrets, kinds: ['leaseRenew', 'leaseCancel'] },
        validStatuses: [204, 404],
      },
      call,
    );
    return { held: status === 204, httpStatus: status };
  }

  /** A client cannot remove a share. The server files the report for its operator. */
  async discard(share: ShareName, reason: string, call: Call): Promise<Discarded> {
    const { status } = await this.#client.send(
      {
        purpose: `take a report on share ${share.share}`,
        method: 'POST',
        path: `${pathOf(share)}/corrupt`,
        headers: CBOR,
        body: corruptionMessage(reason),
        validStatuses: [200, 404],
      },
      call,
    );
    return { removed: status === 404, httpStatus: status };
  }

  close(): Promise<void> {
    this.#client.close();
    return Promise.resolve();
  }

  /**
   * Sends a request that takes leases. A server with no room for a new lease answers with a bare
   * HTTP 500, so after that status this asks whether it has any.
   */
  async #sendLeasing(request: TahoeRequest, call: Call): Promise<HttpReply> {
    try {
      return await this.#client.send(request, call);
    } catch (cause) {
      if (!(cause instanceof StorageError) || cause.httpStatus !== 500) throw cause;
      const description = await this.describe(call).catch(ignoreError);
      if ((description?.roomBytes ?? Infinity) >= LEASE_BYTES) throw cause;
      throw new StorageError('full', NO_ROOM_FOR_LEASE, { httpStatus: 500, cause });
    }
  }
}

function writeRequest(share: PartialShare, range: ByteRange): Omit<TahoeRequest, 'validStatuses'> {
  checkRange(range, share.shareBytes);
  if (range.length === 0) throw new StorageError('permanent', 'A write cannot be empty.');
  return {
    purpose: `write share ${share.share}`,
    method: 'PATCH',
    path: pathOf(share),
    headers: { 'content-range': `bytes ${range.offset}-${range.offset + range.length - 1}/*` },
    secrets: { of: share.secrets, kinds: ['upload'] },
  };
}

/** Validates a storage index for use in a URL, by the same rules as for a file's path. */
function validStorageIndex(storageIndex: string): string {
  bucketPath(storageIndex);
  return storageIndex;
}

function pathOf(name: ShareName): string {
  sharePath(name);
  return `immutable/${name.storageIndex}/${name.share}`;
}
