import { createHash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { formatBytes } from '../../base/format-text.js';
import { checkRange } from '../request-errors.js';
import { CONTAINER_HEADER_BYTES, containerHeader, sharePath } from '../share-container.js';
import { StorageError } from '../storage-error.js';
import type {
  Aborted,
  Allocation,
  Appended,
  ByteRange,
  Call,
  Deleted,
  DeletedPartials,
  Description,
  Discarded,
  Grant,
  Listing,
  PageStart,
  PartialShare,
  Probe,
  RecordStore,
  Renewal,
  ServerSecrets,
  ServerTraits,
  ShareBytes,
  ShareName,
  SharePage,
  StorageServer,
  Write,
} from '../storage-server.js';
import { bucketAddress, type BucketOptions } from './bucket-address.js';
import { bucketRecords } from './bucket-records.js';
import { Bucket } from './bucket.js';
import { Claims } from './claims.js';
import { CredentialSource, type CredentialOptions } from './credentials.js';
import { Multipart } from './multipart.js';
import { maxShareBytes, PartPlan } from './parts.js';
import { S3Client } from './s3-client.js';
import { listFile, listPage } from './share-listings.js';
import { withStagedBody } from './staged-body.js';

const EMPTY_LISTINGS = { max: 4096, ttl: 30_000, ttlResolution: 0 };

/** Which bucket to use, and where its credentials are. */
export interface S3ServerOptions extends BucketOptions, CredentialOptions {
  /**
   * Go through the proxy in `HTTPS_PROXY`, or in `HTTP_PROXY` for an `http:` endpoint, unless
   * `NO_PROXY` covers the host. By default those variables are ignored.
   */
  readonly proxy?: boolean;
}

/**
 * A server that keeps shares in an S3 bucket, with the names and bytes that they have in a folder.
 * A share of one part is one request, and has no partial state. Shares have no leases.
 *
 * @example
 * ```ts
 * const storage = s3Server({ url: 's3://backups/waybill', region: 'eu-west-1', profile: 'backup' });
 * ```
 */
export function s3Server(options: S3ServerOptions): StorageServer {
  return new S3Server(options);
}

class S3Server implements StorageServer {
  readonly traits: ServerTraits;
  readonly vaultRecords: RecordStore;
  readonly #client: S3Client;
  readonly #bucket: Bucket;
  readonly #claims: Claims;
  readonly #multipart: Multipart;
  readonly #maxParts: number;
  /**
   * The files that were just listed and had no share. The allocation that follows need not list
   * them again: at worst, it overwrites a share with the same bytes.
   */
  readonly #foundEmpty = new LRUCache<string, true>(EMPTY_LISTINGS);

  constructor(options: S3ServerOptions) {
    const address = bucketAddress(options);
    this.#client = new S3Client(address, new CredentialSource(options), options.proxy === true);
    this.#bucket = new Bucket(this.#client, address.prefix);
    this.#claims = new Claims(this.#bucket);
    this.#multipart = new Multipart(this.#bucket, this.#claims);
    this.#maxParts = address.maxParts;
    this.vaultRecords = bucketRecords(this.#bucket);
    this.traits = {
      kind: 's3',
      identity: address.identity,
      permutationSeed: createHash('sha256').update(address.identity).digest(),
      fixedWriteBytes: (shareBytes, offset) =>
        new PartPlan(shareBytes, address.maxParts).partAt(offset).length,
    };
  }

  async describe(call: Call): Promise<Description> {
    return { roomBytes: maxShareBytes(this.#maxParts), httpStatus: await this.#bucket.ping(call) };
  }

  async list(storageIndex: string, call: Call): Promise<Listing> {
    this.#foundEmpty.delete(storageIndex);
    const listing = await listFile(this.#bucket, storageIndex, call);
    if (listing.shares.length === 0) this.#foundEmpty.set(storageIndex, true);
    return listing;
  }

  listPage(start: PageStart, call: Call): Promise<SharePage> {
    return listPage(this.#bucket, start, call);
  }

  async allocate({ shares, ...file }: Allocation, call: Call): Promise<Grant> {
    this.#client.throwIfUnusable(call);
    const asked = [...new Set(shares)].map((share) => ({ ...file, share }));
    for (const share of asked) this.#planOf(share);
    const isEmpty = this.#foundEmpty.has(file.storageIndex);
    this.#foundEmpty.delete(file.storageIndex);
    const { shares: alreadyHave, httpStatus }: Listing = isEmpty
      ? { shares: [] }
      : await listFile(this.#bucket, file.storageIndex, call);
    const allocated: number[] = [];
    for (const share of asked.filter(({ share }) => !alreadyHave.includes(share))) {
      const isSmall = this.#planOf(share).count === 1;
      if (isSmall || (await this.#claims.begin(share, call))) allocated.push(share.share);
    }
    return { alreadyHave, allocated, httpStatus };
  }

  async probe(share: PartialShare, call: Call): Promise<Probe> {
    this.#client.throwIfUnusable(call);
    const plan = this.#planOf(share);
    try {
      if (plan.count === 1) return { found: 'none', offset: 0 };
      return await this.#multipart.probe(share, plan, call);
    } finally {
      // A write with an unknown outcome may have completed the share since the last listing.
      this.#foundEmpty.delete(share.storageIndex);
    }
  }

  async append(share: PartialShare, write: Write, call: Call): Promise<Appended> {
    this.#client.throwIfUnusable(call);
    checkRange(write, share.shareBytes);
    this.#foundEmpty.delete(share.storageIndex);
    const plan = this.#planOf(share);
    const { number, offset, length } = plan.partAt(write.offset);
    if (write.offset !== offset || write.length !== length) {
      const message = `A bucket takes this write only as ${length} bytes at ${offset}.`;
      throw new StorageError('permanent', message);
    }
    const header = offset === 0 ? containerHeader(share.shareBytes) : new Uint8Array();
    return withStagedBody(header, write, call, async (body) => {
      if (plan.count > 1) return this.#multipart.append(share, plan, { number, body }, call);
      const httpStatus = await this.#bucket.putObject(sharePath(share), body, call);
      return { outcome: 'complete', httpStatus };
    });
  }

  async abort(share: PartialShare, call: Call): Promise<Aborted> {
    this.#client.throwIfUnusable(call);
    if (this.#planOf(share).count === 1) return { released: false };
    const { value: released, httpStatus } = await this.#claims.release(share, call);
    return { released, httpStatus };
  }

  async read(share: ShareName, range: ByteRange, call: Call): Promise<ShareBytes> {
    checkRange(range, Number.MAX_SAFE_INTEGER - CONTAINER_HEADER_BYTES);
    const stored = { offset: CONTAINER_HEADER_BYTES + range.offset, length: range.length };
    const { value: bytes, httpStatus } = await this.#bucket.getRange(
      sharePath(share),
      stored,
      call,
    );
    return { bytes, httpStatus };
  }

  async renew(storageIndex: string, _secrets: ServerSecrets, call: Call): Promise<Renewal> {
    const { shares, httpStatus } = await this.list(storageIndex, call);
    return { held: shares.length > 0, httpStatus };
  }

  async discard(share: ShareName, _reason: string, call: Call): Promise<Discarded> {
    const { httpStatus } = await this.#bucket.deleteObject(sharePath(share), call);
    return { removed: true, httpStatus };
  }

  deleteShare(share: ShareName, call: Call): Promise<Deleted> {
    return this.#bucket.deleteObject(sharePath(share), call);
  }

  deletePartials(storageIndexes: readonly string[], call: Call): Promise<DeletedPartials> {
    return this.#claims.releaseAll(storageIndexes, call);
  }

  close(): Promise<void> {
    this.#client.close();
    return Promise.resolve();
  }

  /** The part layout of a share. Throws if the share's name or size is invalid. */
  #planOf(share: PartialShare): PartPlan {
    sharePath(share);
    checkRange({ offset: 0, length: 1 }, share.shareBytes);
    const maxBytes = maxShareBytes(this.#maxParts);
    if (share.shareBytes > maxBytes) {
      const problem = `The bucket takes no share of over ${formatBytes(maxBytes)}.`;
      throw new StorageError('full', `${problem} Raise shares.needed.`);
    }
    return new PartPlan(share.shareBytes, this.#maxParts);
  }
}
