import { CancelScope } from '../../base/cancel-scope.js';
import { systemClock } from '../../base/clock.js';
import { ignoreError } from '../../base/ignore-error.js';
import { StorageError } from '../storage-error.js';
import type { Appended, Call, PartialShare, Probe } from '../storage-server.js';
import type { Bucket, SentPart } from './bucket.js';
import type { ClaimedUpload, Claims } from './claims.js';
import type { ListedPart } from './listings.js';
import type { PartPlan } from './parts.js';
import type { ChecksummedBody } from './s3-client.js';
import { SlowCompletion } from './slow-completion.js';

/** From this many parts, a request is spent so that a completion is remembered after a crash. */
const MIN_PARTS_TO_SAVE_COMPLETION = 16;

/** Writes the shares that take more than one part. */
export class Multipart {
  readonly #bucket: Bucket;
  readonly #claims: Claims;

  constructor(bucket: Bucket, claims: Claims) {
    this.#bucket = bucket;
    this.#claims = claims;
  }

  async probe(share: PartialShare, plan: PartPlan, call: Call): Promise<Probe> {
    const found = await this.#claims.find(share, call, (upload) => {
      const { completingSince } = upload;
      if (completingSince === undefined) return this.#bucket.hasUpload(upload, call);
      return new SlowCompletion(this.#bucket, upload, share.shareBytes, completingSince).wait(call);
    });
    if (!found.value) return { found: 'none', offset: 0, httpStatus: found.httpStatus };
    const { value: parts, httpStatus } = await this.#bucket.listParts(found.value, call);
    if (!parts) return { found: 'none', offset: 0, httpStatus };
    // Only a write can complete a share, so if all parts are present the last is sent again.
    const next = Math.min(leadingParts(plan, parts).length + 1, plan.count);
    return { found: 'ours', offset: plan.part(next).offset, httpStatus };
  }

  async append(
    share: PartialShare,
    plan: PartPlan,
    part: { readonly number: number; readonly body: ChecksummedBody },
    call: Call,
  ): Promise<Appended> {
    const upload = this.#claims.cached(share) ?? (await this.#claims.find(share, call)).value;
    if (!upload) return { outcome: 'gone' };
    const { number, body } = part;
    const { value: etag, httpStatus } = await this.#bucket.putPart(upload, number, body, call);
    if (etag !== undefined) upload.etags.set(number, etag);
    const appended: Appended =
      etag !== undefined && number === plan.count
        ? await this.#completeIfWhole(share, plan, upload, call)
        : { outcome: etag === undefined ? 'gone' : 'partial', httpStatus };
    await this.#cleanUp(share, upload, appended, call);
    return appended;
  }

  async #completeIfWhole(
    share: PartialShare,
    plan: PartPlan,
    upload: ClaimedUpload,
    call: Call,
  ): Promise<Appended> {
    let parts: SentPart[] = [...upload.etags].map(([number, etag]) => ({ number, etag }));
    parts.sort((left, right) => left.number - right.number);
    if (parts.length < plan.count) {
      const { value: listed, httpStatus } = await this.#bucket.listParts(upload, call);
      if (!listed) return { outcome: 'gone', httpStatus };
      parts = leadingParts(plan, listed);
      // S3 would join whichever parts it was given, and make a share with a hole.
      if (parts.length < plan.count) return { outcome: 'partial', httpStatus };
    }
    return this.#complete(share, upload, parts, call);
  }

  async #complete(
    share: PartialShare,
    upload: ClaimedUpload,
    parts: readonly SentPart[],
    call: Call,
  ): Promise<Appended> {
    const sentAt = systemClock.now();
    upload.completingSince = sentAt;
    if (parts.length >= MIN_PARTS_TO_SAVE_COMPLETION) await this.#claims.save(share, upload, call);
    const watching = new CancelScope(call.signal);
    // If the watch fails, the completion is left to its reply or its time-out.
    new SlowCompletion(this.#bucket, upload, share.shareBytes, sentAt)
      .watch({ ...call, signal: watching.signal })
      .catch(ignoreError);
    try {
      const { value, httpStatus } = await this.#bucket.completeUpload(upload, parts, call);
      return { outcome: value ? 'complete' : 'gone', httpStatus };
    } catch (error) {
      if (isRefusal(error)) upload.completingSince = undefined;
      throw error;
    } finally {
      watching.cancel();
    }
  }

  /**
   * Deletes the claim, and any duplicate upload, of a share that is complete or gone. No abort will
   * follow to do it.
   */
  async #cleanUp(
    share: PartialShare,
    upload: ClaimedUpload,
    { outcome }: Appended,
    call: Call,
  ): Promise<void> {
    try {
      if (outcome === 'complete') await this.#claims.end(share, upload, call);
      if (outcome === 'gone') await this.#claims.find(share, call);
    } catch (error) {
      if (!(error instanceof StorageError)) throw error;
    }
  }
}

/** Whether the server itself said no. A status above 500 may be a gateway's that stopped waiting. */
function isRefusal(error: unknown): boolean {
  const status = (error instanceof StorageError && error.httpStatus) || 0;
  return status >= 300 && status <= 500;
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
