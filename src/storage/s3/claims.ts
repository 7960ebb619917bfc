import { createHash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import * as z from 'zod/mini';
import { INCOMING, keyOf, sharesInProgress } from '../folder/partial-name.js';
import { sharePath } from '../share-container.js';
import { StorageError } from '../storage-error.js';
import type { Call, DeletedPartials, PartialShare, ShareName } from '../storage-server.js';
import type { Bucket, MultipartUpload } from './bucket.js';
import type { S3Result } from './s3-client.js';

const MAX_CACHED_UPLOADS = 4096;
const MAX_CLAIM_BYTES = 16 * 1024;
const TAG_LENGTH = 24;
const CLAIM = z.object({ uploadId: z.string(), completingSince: z.optional(z.number()) });

/** A multipart upload of ours. */
export interface ClaimedUpload extends MultipartUpload {
  /** The ETags of the parts that this process has sent since it began or found the upload. */
  readonly etags: Map<number, string>;
  /** When a completion was sent that the server may still be working on. */
  completingSince?: number | undefined;
}

/** Says whether an upload is still there, which may take a wait. */
export type UploadTest = (upload: ClaimedUpload) => Promise<boolean>;

interface Claim {
  readonly tag: string;
  readonly isOurs: boolean;
}

/**
 * Knows which multipart uploads are ours. S3 does not say, and two homes can upload one share at
 * once. So each upload is claimed, before it gets a part, by an object
 * `shares/incoming/<storage index>.<share>.<tag of the secret>.<tag of the upload>`, which is
 * deleted after the upload has ended. The bucket alone is enough to resume or release a share.
 *
 * A claim holds the id that the server gave, since some list an upload under another. Release 0.1.0
 * wrote empty claims, whose uploads are found by their tags.
 */
export class Claims {
  readonly #bucket: Bucket;
  /** Caches our upload of each share, to save a lookup before each part. It may be incomplete. */
  readonly #cache = new LRUCache<string, ClaimedUpload>({ max: MAX_CACHED_UPLOADS });
  /** The shares that were begun at the first try and never looked up, and so have no duplicate. */
  readonly #isOnlyUpload = new LRUCache<string, boolean>({ max: MAX_CACHED_UPLOADS });

  constructor(bucket: Bucket) {
    this.#bucket = bucket;
  }

  /**
   * Begins and claims a multipart upload, unless we already have one. Returns whether it began one.
   */
  async begin(share: PartialShare, call: Call): Promise<boolean> {
    const key = keyOf(share);
    const hasClaim = (await this.#listClaims(share, call)).some(({ isOurs }) => isOurs);
    if (hasClaim && (await this.find(share, call)).value) return false;
    this.#isOnlyUpload.set(key, !this.#isOnlyUpload.has(key));
    const upload = claimed(await this.#bucket.createUpload(sharePath(share), call));
    await this.save(share, upload, call);
    this.#cache.set(key, upload);
    return true;
  }

  /** Writes an upload's claim. */
  async save(share: PartialShare, upload: ClaimedUpload, call: Call): Promise<void> {
    const claim = { uploadId: upload.id, completingSince: upload.completingSince };
    await this.#bucket.putObject(claimPath(share, tagOf(upload)), JSON.stringify(claim), call);
  }

  /** Our cached upload of a share. It may no longer exist. */
  cached(share: PartialShare): ClaimedUpload | undefined {
    return this.#cache.get(keyOf(share));
  }

  /** Looks up our upload of a share in the bucket. `exists` judges those that it does not list. */
  async find(
    share: PartialShare,
    call: Call,
    exists?: UploadTest,
  ): Promise<S3Result<ClaimedUpload | undefined>> {
    const { value: ours, httpStatus } = await this.#listAndClean(share, call, exists);
    const upload = ours.find(({ id }) => id === this.cached(share)?.id) ?? ours[0];
    if (upload) this.#cache.set(keyOf(share), upload);
    else this.#cache.delete(keyOf(share));
    return { value: upload, httpStatus };
  }

  /** Aborts every upload of ours. Returns whether there was one. */
  async release(share: PartialShare, call: Call): Promise<S3Result<boolean>> {
    this.#cache.delete(keyOf(share));
    const { value: ours, httpStatus, hasSpared } = await this.#listAndClean(share, call);
    for (const upload of ours) {
      await this.#bucket.abortUpload(upload, call);
      await this.#deleteClaim(claimPath(share, tagOf(upload)), call);
    }
    if (hasSpared && ours.length > 0) await this.#listAndClean(share, call);
    return { value: ours.length > 0, httpStatus };
  }

  /** Aborts every claimed upload of these files, ours or not. */
  async releaseAll(storageIndexes: readonly string[], call: Call): Promise<DeletedPartials> {
    const { value: objects, httpStatus } = await this.#bucket.listObjects(`${INCOMING}/`, call);
    const entries = objects.map(({ key }) => key);
    const shares = sharesInProgress(entries, storageIndexes);
    let bytes = 0;
    for (const [key, share] of shares) {
      this.#cache.delete(key);
      for (const entry of entries.filter((name) => name.startsWith(key))) {
        bytes += await this.#abortClaimed(share, `${INCOMING}/${entry}`, call);
        call.onProgress?.();
      }
    }
    return { shares: [...shares.values()], bytes, httpStatus };
  }

  /** Deletes the claim of an upload that was completed, and any duplicate of the upload. */
  async end(share: PartialShare, upload: MultipartUpload, call: Call): Promise<void> {
    this.#cache.delete(keyOf(share));
    await this.#deleteClaim(claimPath(share, tagOf(upload)), call);
    if (!this.#isOnlyUpload.get(keyOf(share))) await this.release(share, call);
  }

  /**
   * Lists our uploads of a share, and deletes claims and uploads left by crashes and lost replies.
   * `hasSpared` says that it left uploads alone because one of them may be claimed.
   */
  async #listAndClean(
    share: PartialShare,
    call: Call,
    exists: UploadTest = (upload) => this.#bucket.hasUpload(upload, call),
  ): Promise<S3Result<ClaimedUpload[]> & { hasSpared: boolean }> {
    this.#isOnlyUpload.set(keyOf(share), false);
    const claims = await this.#listClaims(share, call);
    const { value: uploads, httpStatus } = await this.#bucket.listUploads(sharePath(share), call);
    const unclaimed = new Map(uploads.map((upload) => [tagOf(upload), upload]));

    const ours: ClaimedUpload[] = [];
    /** Whether an upload that seems unclaimed could be a claimed one under another id. */
    let mayHaveAlias = false;
    for (const { tag, isOurs } of claims) {
      const listed = unclaimed.get(tag);
      unclaimed.delete(tag);
      if (isOurs) {
        const upload = listed ? claimed(listed) : await this.#recall(share, tag, call);
        if (!upload || !(listed || (await exists(upload)))) {
          await this.#deleteClaim(claimPath(share, tag), call);
          continue;
        }
        ours.push(upload);
      }
      mayHaveAlias ||= !listed;
    }
    if (!mayHaveAlias) {
      for (const upload of unclaimed.values()) await this.#abortIfEmpty(upload, call);
    }
    return { value: ours, httpStatus, hasSpared: mayHaveAlias && unclaimed.size > 0 };
  }

  async #listClaims(share: PartialShare, call: Call): Promise<Claim[]> {
    const start = `${INCOMING}/${share.storageIndex}.${share.share}.`;
    const { value: objects } = await this.#bucket.listObjects(start, call);
    return objects.map(({ key }) => {
      const tag = key.slice(-TAG_LENGTH);
      return { tag, isOurs: start + key === claimPath(share, tag) };
    });
  }

  /** The upload that a claim of ours names. */
  async #recall(share: PartialShare, tag: string, call: Call): Promise<ClaimedUpload | undefined> {
    const cached = this.cached(share);
    if (cached && tagOf(cached) === tag) return claimed(cached, cached.completingSince);
    return this.#readClaim(share, claimPath(share, tag), call);
  }

  /** Undefined if the claim is gone, empty or damaged. */
  async #readClaim(share: ShareName, path: string, call: Call): Promise<ClaimedUpload | undefined> {
    const { value } = await this.#bucket.getObject(path, MAX_CLAIM_BYTES, call);
    const claim = value && parseClaim(value);
    if (!claim) return undefined;
    const upload = claimed({ path: sharePath(share), id: claim.uploadId }, claim.completingSince);
    return path.endsWith(tagOf(upload)) ? upload : undefined;
  }

  /** Aborts the upload that a claim names, and deletes the claim. Resolves to the bytes it had. */
  async #abortClaimed(share: ShareName, path: string, call: Call): Promise<number> {
    const { value: listed } = await this.#bucket.listUploads(sharePath(share), call);
    const upload =
      listed.find((one) => path.endsWith(tagOf(one))) ?? (await this.#readClaim(share, path, call));
    const parts = (upload && (await this.#bucket.listParts(upload, call)).value) ?? [];
    if (upload) await this.#bucket.abortUpload(upload, call);
    await this.#deleteClaim(path, call);
    return parts.reduce((sum, { storedBytes }) => sum + storedBytes, 0);
  }

  /**
   * Aborts an unclaimed upload if it has no parts. Usually a request whose reply was lost began it.
   * If another home was about to claim it, that home only has to begin again.
   */
  async #abortIfEmpty(upload: MultipartUpload, call: Call): Promise<void> {
    const { value: parts } = await this.#bucket.listParts(upload, call);
    if (parts?.length === 0) await this.#bucket.abortUpload(upload, call);
  }

  async #deleteClaim(path: string, call: Call): Promise<void> {
    try {
      await this.#bucket.deleteObject(path, call);
    } catch (error) {
      // Backup credentials often lack permission to delete, and a leftover claim is harmless.
      if (!(error instanceof StorageError && error.httpStatus === 403)) throw error;
    }
  }
}

function claimed({ path, id }: MultipartUpload, completingSince?: number): ClaimedUpload {
  return { path, id, etags: new Map(), completingSince };
}

function parseClaim(bytes: Uint8Array): z.infer<typeof CLAIM> | undefined {
  try {
    return CLAIM.parse(JSON.parse(new TextDecoder().decode(bytes)));
  } catch {
    return undefined;
  }
}

function claimPath(share: PartialShare, tag: string): string {
  return `${INCOMING}/${keyOf(share)}.${tag}`;
}

/** A short hash of an upload's id, which may itself be too long for a file name. */
function tagOf({ id }: MultipartUpload): string {
  return createHash('sha256').update(id).digest('hex').slice(0, TAG_LENGTH);
}
