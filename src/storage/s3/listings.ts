import { badReply } from '../http/http-message.js';
import type { Call } from '../storage-server.js';
import { MAX_PARTS } from './parts.js';
import type { Query, S3Client, S3Request, S3Result } from './s3-client.js';
import { readRoot, type XmlElement } from './xml-reply.js';

/** The longest listing is that of an upload's parts. SeaweedFS lists each time a part was sent. */
const MAX_ENTRIES = 2 * MAX_PARTS;
const MAX_PAGES = 1000;

/** The XML format of one of S3's paginated listings. */
export interface ListingFormat<Entry> {
  readonly root: string;
  entries(page: XmlElement): Entry[];
  /** What to add to the query for the page after this one. */
  next(page: XmlElement): Query;
}

export interface ListedObject {
  readonly key: string;
  readonly storedBytes: number | undefined;
}

export interface ListedPart {
  readonly number: number;
  readonly storedBytes: number;
  readonly etag: string;
}

export const OBJECTS: ListingFormat<ListedObject> = {
  root: 'ListBucketResult',
  entries: (page) =>
    page.children('Contents').map((object) => ({
      key: object.token('Key'),
      storedBytes: object.optionalText('Size') === undefined ? undefined : object.count('Size'),
    })),
  next: (page) => ({ 'continuation-token': page.token('NextContinuationToken') }),
};

export const UPLOADS: ListingFormat<{ readonly key: string; readonly id: string }> = {
  root: 'ListMultipartUploadsResult',
  entries: (page) =>
    page
      .children('Upload')
      .map((upload) => ({ key: upload.token('Key'), id: upload.token('UploadId') })),
  next: (page) => ({
    // SeaweedFS pages by the id alone.
    ...(page.optionalText('NextKeyMarker') && { 'key-marker': page.token('NextKeyMarker') }),
    'upload-id-marker': page.token('NextUploadIdMarker'),
  }),
};

export const PARTS: ListingFormat<ListedPart> = {
  root: 'ListPartsResult',
  entries: (page) =>
    page.children('Part').map((part) => ({
      number: part.count('PartNumber'),
      storedBytes: part.count('Size'),
      etag: part.token('ETag'),
    })),
  next: (page) => ({ 'part-number-marker': String(page.count('NextPartNumberMarker')) }),
};

export function isTruncated(page: XmlElement): boolean {
  return page.optionalText('IsTruncated')?.trim() === 'true';
}

/**
 * Reads every page of a listing. The value is undefined if the reply is one of the expected errors.
 */
export async function readListing<Entry>(
  client: Pick<S3Client, 'send'>,
  format: ListingFormat<Entry>,
  request: Omit<S3Request, 'method'>,
  call: Call,
): Promise<S3Result<Entry[] | undefined>> {
  let entries: Entry[] = [];
  let marker: Query = {};
  for (let pages = 1; ; pages++) {
    const query = { ...request.query, ...marker };
    const reply = await client.send({ ...request, method: 'GET', query }, call);
    const httpStatus = reply.status;
    if (reply.isExpectedError) return { value: undefined, httpStatus };

    const page = readRoot(reply, format.root);
    // Copy the entries, because a substring keeps its whole page in memory.
    entries = entries.concat(structuredClone(format.entries(page)));
    if (entries.length > MAX_ENTRIES) throw badReply(httpStatus, 'it lists too much');
    if (!isTruncated(page)) return { value: entries, httpStatus };

    const next = format.next(page);
    if (pages === MAX_PAGES || JSON.stringify(next) === JSON.stringify(marker)) {
      throw badReply(httpStatus, 'its pages never end');
    }
    marker = next;
  }
}
