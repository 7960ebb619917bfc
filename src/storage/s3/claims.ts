import { createHash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { INCOMING, keyOf } from '../folder/partial-name.js';
import { sharePath } from '../share-container.js';
import { StorageError } from '../storage-error.js';
import type { Call, PartialShare } from '../storage-server.js';
import type { Bucket, MultipartUpload } from './bucket.js';
import type { S3Result } from './s3-client.js';

const MAX_CACHED_UPLOADS = 4096;
const TAG_LENGTH = 24;

/**
 * Knows which multipart uploads are ours. S3 does not say, and two homes can upload one share at
 * once. So each upload is claimed, before it gets a part, by an empty object
 * `shares/incoming/<storage index>.<share>.<tag of the secret>.<tag of the upload>`, which is
 * deleted after the upload has ended. The bucket alone is enough to resume or release a share.
 */
export class Claims {
  readonly #bucket: Bucket;
  /** Caches our upload of each share, to save a lookup before each part. It may be incomplete. */
  readonly #cache = new LRUCache<string, MultipartUpload>({ max: MAX_CACHED_UPLOADS });

  constructor(bucket: Bucket) {
    this.#bucket = bucket;
  }

  /**
   * Begins and claims a multipart upload, unless we already have one. Returns whether it began one.
   */
  async begin(share: PartialShare, call: Call): Promise<boolean> {
    if ((await this.find(share, call)).value) return false;
    const upload = await this.#bucket.createUpload(sharePath(share), call);
    await this.#bucket.putObject(claimPath(share, tagOf(upload)), '', call);
    this.#updateCache(share, upload);
    return true;
  }

  /** Our cached upload of a share. It may no longer exist. */
  cached(share: PartialShare): MultipartUpload | undefined {
    return this.#cache.get(keyOf(share));
  }

  /** Looks up our upload of a share in the bucket. */
  async find(share: PartialShare, call: Call): Promise<S3Result<MultipartUpload | undefined>> {
    const { value: ours, httpStatus } = await this.#listAndClean(share, call);
    const upload = ours.find(({ id }) => id === this.cached(share)?.id) ?? ours[0];
    this.#updateCache(share, upload);
    return { value: upload, httpStatus };
  }

  /** Aborts every upload of ours. Returns whether there was one. */
  async release(share: PartialShare, call: Call): Promise<S3Result<boolean>> {
    this.#updateCache(share, undefined);
    const { value: ours, httpStatus } = await this.#listAndClean(share, call);
    for (const upload of ours) {
      await this.#bucket.abortUpload(upload, call);
      await this.#deleteClaim(share, tagOf(upload), call);
    }
    return { value: ours.length > 0, httpStatus };
  }

  /**
   * Lists our uploads of a share, and deletes claims and uploads left by crashes and lost replies.
   */
  async #listAndClean(share: PartialShare, call: Call): Promise<S3Result<MultipartUpload[]>> {
    const start = `${INCOMING}/${share.storageIndex}.${share.share}.`;
    // Claims are listed before uploads, so a claim without an upload is certainly stale.
    const { value: objects } = await this.#bucket.listObjects(start, call);
    const endings = objects.map(({ key }) => key);
    const { value: uploads, httpStatus } = await this.#bucket.listUploads(sharePath(share), call);

    const claims = endings.map((ending) => ({
      path: start + ending,
      tag: ending.slice(-TAG_LENGTH),
    }));
    const ourTags = claims
      .filter(({ path, tag }) => path === claimPath(share, tag))
      .map(({ tag }) => tag);
    const [claimed, live] = [new Set(claims.map(({ tag }) => tag)), new Set(uploads.map(tagOf))];
    for (const tag of ourTags) if (!live.has(tag)) await this.#deleteClaim(share, tag, call);
    for (const upload of uploads)
      if (!claimed.has(tagOf(upload))) await this.#abortIfEmpty(upload, call);
    return { value: uploads.filter((upload) => ourTags.includes(tagOf(upload))), httpStatus };
  }

  /**
   * Aborts an unclaimed upload if it has no parts. Usually a request whose reply was lost began it.
   * If another home was about to claim it, that home only has to begin again.
   */
  async #abortIfEmpty(upload: MultipartUpload, call: Call): Promise<void> {
    const { value: parts } = await this.#bucket.listParts(upload, call);
    if (parts?.length === 0) await this.#bucket.abortUpload(upload, call);
  }

  async #deleteClaim(share: PartialShare, tag: string, call: Call): Promise<void> {
    try {
      await this.#bucket.deleteObject(claimPath(share, tag), call);
    } catch (error) {
      // Backup credentials often lack permission to delete, and a leftover claim is harmless.
      if (!(error instanceof StorageError && error.httpStatus === 403)) throw error;
    }
  }

  #updateCache(share: PartialShare, upload: MultipartUpload | undefined): void {
    if (upload) this.#cache.set(keyOf(share), upload);
    else this.#cache.delete(keyOf(share));
  }
}

function claimPath(share: PartialShare, tag: string): string {
  return `${INCOMING}/${keyOf(share)}.${tag}`;
}

/** A short hash of an upload's id, which may itself be too long for a file name. */
function tagOf({ id }: MultipartUpload): string {
  return createHash('sha256').update(id).digest('hex').slice(0, TAG_LENGTH);
}
