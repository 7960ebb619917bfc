import { askedBytes, bytesInRange, rangeHeader } from '../http/byte-ranges.js';
import { badReply, type HttpReply } from '../http/http-message.js';
import type { ByteRange, Call, Deleted } from '../storage-server.js';
import {
  isTruncated,
  OBJECTS,
  PARTS,
  readListing,
  UPLOADS,
  type ListedObject,
  type ListedPart,
} from './listings.js';
import type { ChecksummedBody, S3Client, S3Request, S3Result } from './s3-client.js';
import { escapeXml, findRoot, readRoot } from './xml-reply.js';

/** The error codes for an unknown multipart upload. Some servers use `NoSuchKey`. */
const NO_UPLOAD = ['NoSuchUpload', 'NoSuchKey'];
/**
 * rclone says `NoSuchUpload` until a bucket's first upload. The other two are tolerated because
 * claims hold our uploads' ids, so only the tidying of empty uploads needs the listing.
 */
const NO_UPLOAD_LISTING = ['NoSuchUpload', 'NotImplemented', 'AccessDenied'];
const XML = { 'content-type': 'application/xml' };
const BINARY = { 'content-type': 'application/octet-stream' };

/** A multipart upload. */
export interface MultipartUpload {
  /** Below the bucket's prefix. */
  readonly path: string;
  readonly id: string;
}

/** What a completion says of a part. */
export type SentPart = Pick<ListedPart, 'number' | 'etag'>;

/** The operations of S3 that Waybill uses, on paths below a prefix. */
export class Bucket {
  readonly #client: S3Client;
  readonly #prefix: string;

  constructor(client: S3Client, prefix: string) {
    this.#client = client;
    this.#prefix = prefix;
  }

  /** Checks that the bucket exists and accepts the credentials. Returns the HTTP status. */
  async ping(call: Call): Promise<number> {
    const query = { 'list-type': '2', 'max-keys': '1', prefix: `${this.#prefix}shares/` };
    const reply = await this.#client.send({ purpose: 'answer', method: 'GET', query }, call);
    readRoot(reply, OBJECTS.root);
    return reply.status;
  }

  /**
   * Lists the objects whose paths begin with `start`. The returned keys have that prefix removed.
   */
  async listObjects(start: string, call: Call): Promise<S3Result<ListedObject[]>> {
    const prefix = this.#prefix + start;
    const request = { purpose: 'list its objects', query: { 'list-type': '2', prefix } };
    const { value = [], httpStatus } = await readListing(this.#client, OBJECTS, request, call);
    return { value: below(prefix, value), httpStatus };
  }

  /** Lists one page of those objects, from after the one whose returned key would be `after`. */
  async listObjectsAfter(
    start: string,
    after: string,
    call: Call,
  ): Promise<S3Result<{ objects: ListedObject[]; isTruncated: boolean }>> {
    const prefix = this.#prefix + start;
    const query = { 'list-type': '2', 'max-keys': '1000', prefix, 'start-after': prefix + after };
    const request = { purpose: 'list its objects', method: 'GET', query } as const;
    const reply = await this.#client.send(request, call);
    const page = readRoot(reply, OBJECTS.root);
    const objects = below(prefix, OBJECTS.entries(page));
    return { value: { objects, isTruncated: isTruncated(page) }, httpStatus: reply.status };
  }

  async putObject(path: string, body: ChecksummedBody | string, call: Call): Promise<number> {
    const request = { purpose: 'store an object', method: 'PUT', headers: BINARY, body } as const;
    const reply = await this.#send(path, request, call);
    requireEtag(reply);
    return reply.status;
  }

  /** Reads a range, stopping at the object's end. */
  async getRange(path: string, range: ByteRange, call: Call): Promise<S3Result<Uint8Array>> {
    const reply = await this.#send(
      path,
      {
        purpose: 'read a share',
        method: 'GET',
        headers: { range: rangeHeader(range) },
        dataBytes: askedBytes(range),
        expected: ['InvalidRange'],
      },
      call,
    );
    const value = reply.isExpectedError ? new Uint8Array() : bytesInRange(reply, range);
    return { value, httpStatus: reply.status };
  }

  /** Reads a whole object of at most `maxBytes`. The value is null if there is none. */
  async getObject(
    path: string,
    maxBytes: number,
    call: Call,
  ): Promise<S3Result<Uint8Array | null>> {
    const request = { purpose: 'read an object', method: 'GET', dataBytes: maxBytes } as const;
    const reply = await this.#send(path, { ...request, expected: ['NoSuchKey'] }, call);
    return { value: reply.isExpectedError ? null : reply.body, httpStatus: reply.status };
  }

  async deleteObject(path: string, call: Call): Promise<Deleted> {
    const expected = ['NoSuchKey'];
    const request = { purpose: 'delete an object', method: 'DELETE', expected } as const;
    const { status: httpStatus, headers } = await this.#send(path, request, call);
    return { httpStatus, ...(headers['x-amz-delete-marker'] === 'true' && { hidden: true }) };
  }

  /** Lists the unfinished uploads of one path. MinIO does not list them by a shorter prefix. */
  async listUploads(path: string, call: Call): Promise<S3Result<MultipartUpload[]>> {
    const prefix = this.#prefix + path;
    const query = { uploads: '', prefix };
    const request = { purpose: 'list its multipart uploads', query, expected: NO_UPLOAD_LISTING };
    const { value = [], httpStatus } = await readListing(this.#client, UPLOADS, request, call);
    const uploads = value.filter(({ key }) => key === prefix).map(({ id }) => ({ path, id }));
    return { value: uploads, httpStatus };
  }

  async createUpload(path: string, call: Call): Promise<MultipartUpload> {
    const purpose = 'begin a multipart upload';
    const request = { purpose, method: 'POST', query: { uploads: '' }, headers: BINARY } as const;
    const reply = await this.#send(path, request, call);
    // rclone has a name of its own for the root.
    const root =
      findRoot(reply, 'InitiateMultipartUpload') ??
      readRoot(reply, 'InitiateMultipartUploadResult');
    return { path, id: root.token('UploadId') };
  }

  /** Uploads one part. The value is its ETag, or undefined if the upload no longer exists. */
  async putPart(
    upload: MultipartUpload,
    number: number,
    body: ChecksummedBody,
    call: Call,
  ): Promise<S3Result<string | undefined>> {
    const query = { partNumber: String(number), uploadId: upload.id };
    const request = { purpose: 'store a part', method: 'PUT', query, body } as const;
    const reply = await this.#send(upload.path, { ...request, expected: NO_UPLOAD }, call);
    const value = reply.isExpectedError ? undefined : requireEtag(reply);
    return { value, httpStatus: reply.status };
  }

  async hasUpload({ path, id }: MultipartUpload, call: Call): Promise<boolean> {
    const query = { 'max-parts': '1', uploadId: id };
    const request = { purpose: 'list parts', method: 'GET', query, expected: NO_UPLOAD } as const;
    const reply = await this.#send(path, request, call);
    if (!reply.isExpectedError) readRoot(reply, PARTS.root);
    return !reply.isExpectedError;
  }

  /** Lists an upload's parts. The value is undefined if the upload no longer exists. */
  listParts(
    { path, id }: MultipartUpload,
    call: Call,
  ): Promise<S3Result<ListedPart[] | undefined>> {
    const request = { purpose: 'list parts', key: this.#prefix + path, query: { uploadId: id } };
    return readListing(this.#client, PARTS, { ...request, expected: NO_UPLOAD }, call);
  }

  /** Joins the parts into an object. The value is false if the upload no longer exists. */
  async completeUpload(
    { path, id }: MultipartUpload,
    parts: readonly SentPart[],
    call: Call,
  ): Promise<S3Result<boolean>> {
    const request = { purpose: 'complete a multipart upload', method: 'POST' } as const;
    const reply = await this.#send(
      path,
      {
        ...request,
        headers: XML,
        query: { uploadId: id },
        body: completionXml(parts),
        expected: NO_UPLOAD,
      },
      call,
    );
    if (!reply.isExpectedError) readRoot(reply, 'CompleteMultipartUploadResult');
    return { value: !reply.isExpectedError, httpStatus: reply.status };
  }

  async abortUpload({ path, id }: MultipartUpload, call: Call): Promise<void> {
    const request = { purpose: 'abort a multipart upload', method: 'DELETE' } as const;
    await this.#send(path, { ...request, query: { uploadId: id }, expected: NO_UPLOAD }, call);
  }

  #send(path: string, request: S3Request, call: Call) {
    return this.#client.send({ ...request, key: this.#prefix + path }, call);
  }
}

/**
 * Requires an ETag in the reply to a write, because a proxy could answer 200 without storing
 * anything.
 */
function requireEtag({ status, headers }: HttpReply): string {
  if (!headers.etag) throw badReply(status, 'it has no ETag for the bytes that were sent');
  return headers.etag;
}

/** The objects whose keys have a prefix, without it. */
function below(prefix: string, objects: readonly ListedObject[]): ListedObject[] {
  return objects
    .filter(({ key }) => key.startsWith(prefix))
    .map(({ key, storedBytes }) => ({ key: key.slice(prefix.length), storedBytes }));
}

function completionXml(parts: readonly SentPart[]): string {
  const entries = parts.map(
    ({ number, etag }) =>
      `<Part><PartNumber>${number}</PartNumber><ETag>${escapeXml(etag)}</ETag></Part>`,
  );
  const namespace = 'xmlns="http://s3.amazonaws.com/doc/2006-03-01/"';
  return `<CompleteMultipartUpload ${namespace}>${entries.join('')}</CompleteMultipartUpload>`;
}
