import { createHash } from 'node:crypto';
import aws4 from 'aws4';
import { systemClock } from '../../base/clock.js';
import { HttpClient } from '../http/http-client.js';
import {
  closedConnections,
  type HttpReply,
  type HttpRequest,
  type StreamedBody,
} from '../http/http-message.js';
import { proxyFor, socketAddressOf } from '../http/proxy-address.js';
import { abandoned } from '../request-errors.js';
import type { Call } from '../storage-server.js';
import type { BucketAddress } from './bucket-address.js';
import type { Credentials, CredentialSource } from './credentials.js';
import { toStorageError, parseErrorReply } from './s3-errors.js';
import { MAX_XML_BYTES } from './xml-reply.js';

/** This is short, because providers close idle connections after differing times. */
const IDLE_MS = 4000;
/**
 * This is high, because a part can hold a connection for minutes and a queued request would time
 * out.
 */
const MAX_CONNECTIONS = 512;
/** A signature's date has a four-digit year, so a later server time is ignored. */
const MAX_SIGNABLE_MS = Date.UTC(9000, 0);

export type Query = Readonly<Record<string, string>>;

/** Bytes whose MD5 is known before they are sent, so that the server can check them. */
export interface ChecksummedBody extends StreamedBody {
  readonly md5Base64: string;
}

export interface S3Request {
  /** Completes "The bucket did not …". */
  readonly purpose: string;
  readonly method: HttpRequest['method'];
  /** With its prefix. Without a key, the request is about the bucket. */
  readonly key?: string;
  readonly query?: Query;
  readonly headers?: Query;
  readonly body?: string | ChecksummedBody;
  /** How many bytes of an object are asked for. */
  readonly dataBytes?: number;
  /** The S3 error codes that are valid answers to this request. */
  readonly expected?: readonly string[];
}

export interface S3Reply extends HttpReply {
  /** Whether it is one of the expected errors. */
  readonly isExpectedError: boolean;
}

/** The result of an S3 operation, with its HTTP status. */
export interface S3Result<T> {
  readonly value: T;
  readonly httpStatus: number;
}

/** Signs and sends requests to one bucket, and turns its refusals into errors. */
export class S3Client {
  readonly #address: BucketAddress;
  readonly #credentials: CredentialSource;
  readonly #usesProxy: boolean;
  #http: HttpClient | undefined;
  #isClosed = false;
  /**
   * How far the server's clock is ahead of ours. It is set after a `RequestTimeTooSkewed` error.
   */
  #skewMs = 0;

  constructor(address: BucketAddress, credentials: CredentialSource, usesProxy: boolean) {
    this.#address = address;
    this.#credentials = credentials;
    this.#usesProxy = usesProxy;
  }

  async send(request: S3Request, call: Call): Promise<S3Reply> {
    this.throwIfUnusable(call);
    const credentials = await this.#credentials.get();
    const signed = { ...this.#sign(request, credentials), onProgress: call.onProgress };
    const reply = await this.#connections(call).send(signed, call.signal);
    // One call can make several requests, so each reply counts as progress.
    call.onProgress?.();

    const errorReply = parseErrorReply(reply);
    if (!errorReply) return { ...reply, isExpectedError: false };
    if (request.expected?.includes(errorReply.code ?? '')) {
      return { ...reply, isExpectedError: true };
    }
    if (errorReply.code === 'RequestTimeTooSkewed') this.#adoptClock(reply);
    const { accessKeyId, secretAccessKey, sessionToken } = credentials;
    throw toStorageError(errorReply, {
      bucket: this.#address.name,
      region: this.#address.region,
      purpose: request.purpose,
      secrets: [accessKeyId, secretAccessKey, ...(sessionToken ? [sessionToken] : [])],
    });
  }

  throwIfUnusable({ signal }: Call): void {
    if (signal.aborted) throw abandoned(signal);
    if (this.#isClosed) throw closedConnections();
  }

  close(): void {
    this.#isClosed = true;
    this.#http?.close();
  }

  /** They are set up on first use, so that a malformed proxy does not affect other servers. */
  #connections(call: Call): HttpClient {
    this.throwIfUnusable(call);
    const { url } = this.#address;
    this.#http ??= new HttpClient({
      ...socketAddressOf(url),
      proxy: this.#usesProxy ? proxyFor(url, process.env) : undefined,
      idleMs: IDLE_MS,
      maxConnections: MAX_CONNECTIONS,
    });
    return this.#http;
  }

  #sign(request: S3Request, credentials: Credentials): HttpRequest {
    const { url, region } = this.#address;
    const { method, body, dataBytes = 0 } = request;
    const path = pathOf(url, request);
    const headers = {
      ...request.headers,
      ...digestHeaders(body),
      host: url.host,
      'x-amz-date': new Date(systemClock.now() + this.#skewMs)
        .toISOString()
        .replace(/[:-]|\.\d+/g, ''),
    };
    const signed = aws4.sign({ service: 's3', region, method, path, headers }, credentials);
    return {
      method,
      path,
      headers: { ...signed.headers, 'user-agent': 'waybill' },
      body: typeof body === 'string' ? Buffer.from(body) : body,
      maxReplyBytes: dataBytes || MAX_XML_BYTES,
    };
  }

  #adoptClock({ headers }: HttpReply): void {
    const serverMs = Date.parse(headers.date ?? '');
    if (serverMs > 0 && serverMs < MAX_SIGNABLE_MS) this.#skewMs = serverMs - systemClock.now();
  }
}

/**
 * `Content-MD5` is the one checksum that every S3 server takes. It is among the signed headers, so
 * a share needs no second hash.
 */
function digestHeaders(body: S3Request['body']): Query {
  if (body === undefined) return {};
  if (typeof body !== 'string') {
    return { 'content-md5': body.md5Base64, 'x-amz-content-sha256': 'UNSIGNED-PAYLOAD' };
  }
  return {
    'content-md5': createHash('md5').update(body).digest('base64'),
    'x-amz-content-sha256': createHash('sha256').update(body).digest('hex'),
  };
}

function pathOf(bucket: URL, { key, query = {} }: S3Request): string {
  const path =
    key === undefined
      ? bucket.pathname
      : [bucket.pathname.replace(/\/$/, ''), ...key.split('/').map(encode)].join('/');
  const pairs = Object.entries(query).map(([name, value]) => `${name}=${encode(value)}`);
  return pairs.length === 0 ? path : `${path}?${pairs.join('&')}`;
}

/**
 * Percent-encodes text exactly as Signature Version 4 does, so that no server has to re-encode it.
 */
function encode(text: string): string {
  const escape = (mark: string): string => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`;
  return encodeURIComponent(text).replace(/[!'()*]/g, escape);
}
