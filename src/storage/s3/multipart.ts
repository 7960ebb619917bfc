import { StorageError } from '../storage-error.js';
import type { Appended, Call, PartialShare, Probe } from '../storage-server.js';
import type { Bucket, MultipartUpload } from './bucket.js';
import type { Claims } from './claims.js';
import type { ListedPart } from './listings.js';
import { PartPlan } from './parts.js';
import type { ChecksummedBody } from './s3-client.js';

/** Writes the shares that take more than one part. */
export class Multipart {
  readonly #bucket: Bucket;
  readonly #claims: Claims;

  constructor(bucket: Bucket, claims: Claims) {
    this.#bucket = bucket;
    this.#claims = claims;
  }

  async probe(share: PartialShare, call: Call): Promise<Probe> {
    const found = await this.#claims.find(share, call);
    if (!found.value) return { found: 'none', offset: 0, httpStatus: found.httpStatus };
    const { value: parts, httpStatus } = await this.#bucket.listParts(found.value, call);
    if (!parts) return { found: 'none', offset: 0, httpStatus };
    const plan = new PartPlan(share.shareBytes);
    // Only a write can complete a share, so if all parts are present the last is sent again.
    const next = Math.min(leadingParts(plan, parts).length + 1, plan.count);
    return { found: 'ours', offset: plan.part(next).offset, httpStatus };
  }

  async append(
    share: PartialShare,
    number: number,
    body: ChecksummedBody,
    call: Call,
  ): Promise<Appended> {
    const upload = this.#claims.cached(share) ?? (await this.#claims.find(share, call)).value;
    if (!upload) return { outcome: 'gone' };
    const appended = await this.#send(upload, new PartPlan(share.shareBytes), number, body, call);
    if (appended.outcome !== 'partial') await this.#cleanUp(share, appended, call);
    return appended;
  }

  async #send(
    upload: MultipartUpload,
    plan: PartPlan,
    number: number,
    body: ChecksummedBody,
    call: Call,
  ): Promise<Appended> {
    const put = await this.#bucket.putPart(upload, number, body, call);
    if (!put.value) return { outcome: 'gone', httpStatus: put.httpStatus };
    if (number < plan.count) return { outcome: 'partial', httpStatus: put.httpStatus };

    const listed = await this.#bucket.listParts(upload, call);
    if (!listed.value) return { outcome: 'gone', httpStatus: listed.httpStatus };
    const parts = leadingParts(plan, listed.value);
    // S3 would join whichever parts it was given, and make a share with a hole.
    if (parts.length < plan.count) return { outcome: 'partial', httpStatus: listed.httpStatus };

    const { value: completed, httpStatus } = await this.#bucket.completeUpload(upload, parts, call);
    return { outcome: completed ? 'complete' : 'gone', httpStatus };
  }

  /**
   * Deletes the claim, and any duplicate upload, of a share that is complete or gone. No abort will
   * follow to do it.
   */
  async #cleanUp(share: PartialShare, { outcome }: Appended, call: Call): Promise<void> {
    try {
      await (outcome === 'complete'
        ? this.#claims.release(share, call)
        : this.#claims.find(share, call));
    } catch (error) {
      if (!(error instanceof StorageError)) throw error;
    }
  }
}

/** The unbroken sequence of parts, from the first, that are stored with their planned size. */
function leadingParts(plan: PartPlan, listed: readonly ListedPart[]): ListedPart[] {
  const byNumber = new Map(listed.map((part) => [part.number, part]));
  const parts: ListedPart[] = [];
  for (let number = 1; number <= plan.count; number++) {
    const part = byNumber.get(number);
    if (part?.storedBytes !== plan.part(number).storedBytes) break;
    parts.push(part);
  }
  return parts;
}
