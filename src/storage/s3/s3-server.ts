import { createHash } from 'node:crypto';
import { checkRange } from '../request-errors.js';
import {
  bucketPath,
  CONTAINER_HEADER_BYTES,
  containerHeader,
  shareNumberOf,
  sharePath,
} from '../share-container.js';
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
import { bucketAddress, type BucketOptions } from './bucket-address.js';
import { bucketRecords } from './bucket-records.js';
import { Bucket } from './bucket.js';
import { Claims } from './claims.js';
import { type CredentialOptions, CredentialSource } from './credentials.js';
import { Multipart } from './multipart.js';
import { MAX_SHARE_BYTES, PartPlan } from './parts.js';
import { S3Client } from './s3-client.js';
import { withStagedBody } from './staged-body.js';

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

  constructor(options: S3ServerOptions) {
    const address = bucketAddress(options);
    this.#client = new S3Client(address, new CredentialSource(options), options.proxy === true);
    this.#bucket = new Bucket(this.#client, address.prefix);
    this.#claims = new Claims(this.#bucket);
    this.#multipart = new Multipart(this.#bucket, this.#claims);
    this.vaultRecords = bucketRecords(this.#bucket);
    this.traits = {
      kind: 's3',
      identity: address.identity,
      permutationSeed: createHash('sha256').update(address.identity).digest(),
      fixedWriteBytes: (shareBytes, offset) => new PartPlan(shareBytes).partAt(offset).length,
    };
  }

  async describe(call: Call): Promise<Description> {
    return { roomBytes: MAX_SHARE_BYTES, httpStatus: await this.#bucket.ping(call) };
  }

  async list(storageIndex: string, call: Call): Promise<Listing> {
    const start = `${bucketPath(storageIndex)}/`;
    const { value: objects, httpStatus } = await this.#bucket.listObjects(start, call);
    const sizes = new Map(objects.map(({ key, storedBytes }) => [shareNumberOf(key), storedBytes]));
    const shares = [...sizes.keys()].filter((share) => share !== undefined).sort((a, b) => a - b);
    const lengths = shares
      .flatMap((share) => sizes.get(share) ?? [])
      .map((storedBytes) => Math.max(0, storedBytes - CONTAINER_HEADER_BYTES));
    return { shares, httpStatus, ...(lengths.length === shares.length && { lengths }) };
  }

  async allocate({ shares, ...file }: Allocation, call: Call): Promise<Grant> {
    const asked = [...new Set(shares)].map((share) => ({ ...file, share }));
    asked.forEach(planOf);
    const { shares: alreadyHave, httpStatus } = await this.list(file.storageIndex, call);
    const allocated: number[] = [];
    for (const share of asked.filter(({ share }) => !alreadyHave.includes(share))) {
      if (isSmall(share) || (await this.#claims.begin(share, call))) allocated.push(share.share);
    }
    return { alreadyHave, allocated, httpStatus };
  }

  async probe(share: PartialShare, call: Call): Promise<Probe> {
    this.#client.throwIfUnusable(call);
    return isSmall(share) ? { found: 'none', offset: 0 } : this.#multipart.probe(share, call);
  }

  async append(share: PartialShare, write: Write, call: Call): Promise<Appended> {
    this.#client.throwIfUnusable(call);
    checkRange(write, share.shareBytes);
    const { number, offset, length } = planOf(share).partAt(write.offset);
    if (write.offset !== offset || write.length !== length) {
      const message = `A bucket takes this write only as ${length} bytes at ${offset}.`;
      throw new StorageError('permanent', message);
    }
    const header = offset === 0 ? containerHeader(share.shareBytes) : new Uint8Array();
    return withStagedBody(header, write, call, async (body) => {
      if (!isSmall(share)) return this.#multipart.append(share, number, body, call);
      const httpStatus = await this.#bucket.putObject(sharePath(share), body, call);
      return { outcome: 'complete', httpStatus };
    });
  }

  async abort(share: PartialShare, call: Call): Promise<Aborted> {
    this.#client.throwIfUnusable(call);
    if (isSmall(share)) return { released: false };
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
    return { removed: true, httpStatus: await this.#bucket.deleteObject(sharePath(share), call) };
  }

  async deleteShare(share: ShareName, call: Call): Promise<Answer> {
    return { httpStatus: await this.#bucket.deleteObject(sharePath(share), call) };
  }

  close(): Promise<void> {
    this.#client.close();
    return Promise.resolve();
  }
}

/** The part layout of a share. Throws if the share's name or size is invalid. */
function planOf(share: PartialShare): PartPlan {
  sharePath(share);
  checkRange({ offset: 0, length: 1 }, share.shareBytes);
  if (share.shareBytes > MAX_SHARE_BYTES) {
    throw new StorageError('full', 'A bucket takes no share of over 5 TiB. Raise shares.needed.');
  }
  return new PartPlan(share.shareBytes);
}

function isSmall(share: PartialShare): boolean {
  return planOf(share).count === 1;
}
