import { createHash } from 'node:crypto';
import { isIP } from 'node:net';
import { WaybillError } from '../../errors.js';
import { MAX_PARTS } from './parts.js';

const DEFAULT_REGION = 'us-east-1';
/**
 * An S3 key has at most 1,024 bytes. This leaves space for the longest path that Waybill appends.
 */
const MAX_PREFIX_BYTES = 900;
const REGION_IN_HOST = /^s3[.-](?:dualstack\.)?([a-z]{2}(?:-[a-z]+)+-\d+)\./;
const AWS_HOST = /^s3[.-](?:[\w.-]+\.)?amazonaws\.com(\.cn)?$/;
const SCALEWAY_HOST = /^s3\.([a-z]{2}-[a-z]+)\.scw\.cloud$/;
const SCALEWAY_MAX_PARTS = 1000;
/** A certificate for `*.host` covers no name with a dot in it. */
const HOST_LABEL = /^[a-z0-9][a-z0-9-]{0,62}$/;

/** Where a bucket is. */
export interface BucketOptions {
  /** `s3://bucket/prefix`. The prefix is taken as it stands, without percent-decoding. */
  readonly url: string;
  /** By default AWS, in `region`. */
  readonly endpoint?: string;
  /** By default the one in the endpoint's name, else `us-east-1`. */
  readonly region?: string;
  /** By default true, except on AWS. */
  readonly pathStyle?: boolean;
  /** The most parts that one upload may have. By default 10,000, and 1,000 at Scaleway. */
  readonly maxParts?: number;
}

/** The resolved URL, region and identity of a bucket. */
export interface BucketAddress {
  readonly name: string;
  /** Empty, or ending in a slash. */
  readonly prefix: string;
  readonly region: string;
  readonly maxParts: number;
  /** The bucket's URL. Its path has no trailing slash, unless the path is just `/`. */
  readonly url: URL;
  /** Identifies the store. It does not depend on path style, or on the region within AWS. */
  readonly identity: string;
}

export function bucketAddress(options: BucketOptions): BucketAddress {
  const { name, prefix } = splitUrl(options.url);
  const endpoint = parseEndpoint(options.endpoint ?? awsEndpoint(options.region ?? DEFAULT_REGION));
  const onScaleway = SCALEWAY_HOST.exec(endpoint.hostname);
  const regionInHost = (onScaleway ?? REGION_IN_HOST.exec(endpoint.hostname))?.[1];
  const region = options.region ?? regionInHost ?? DEFAULT_REGION;
  const maxParts = options.maxParts ?? (onScaleway ? SCALEWAY_MAX_PARTS : MAX_PARTS);
  if (!Number.isInteger(maxParts) || maxParts < 1 || maxParts > MAX_PARTS) {
    throw invalid(
      `The maxParts of the bucket ${name} must be a whole number from 1 to ${MAX_PARTS}.`,
    );
  }
  const onAws = AWS_HOST.test(endpoint.hostname);
  const basePath = endpoint.pathname.replace(/\/+$/, '');

  const url = new URL(endpoint);
  if (options.pathStyle ?? !(onAws && HOST_LABEL.test(name))) {
    url.pathname = `${basePath}/${name}`;
  } else if (isIP(url.hostname) || url.hostname.startsWith('[') || !/^[a-z0-9.-]+$/.test(name)) {
    throw invalid(`The bucket ${name} cannot be part of the name ${url.hostname}. Set pathStyle.`);
  } else {
    url.hostname = `${name}.${url.hostname}`;
    url.pathname = basePath;
  }

  // Leases, partial shares and each file's order of servers depend on this: it must never change.
  const store = [onAws ? partitionOf(endpoint) : endpoint.host + basePath, name, prefix].join('\n');
  const identity = `s3-${createHash('sha256').update(store).digest('hex').slice(0, 32)}`;
  return { name, prefix, region, maxParts, url, identity };
}

function splitUrl(url: string): { name: string; prefix: string } {
  const [, name, path = ''] = /^s3:\/\/(\w[\w.-]{0,254})(\/[^\p{Cc}\p{Cs}]*)?$/iu.exec(url) ?? [];
  if (name === undefined) throw invalid('An S3 URL is malformed. Write s3://bucket/prefix.');
  const folders = path.split('/').filter((folder) => folder !== '');
  const prefix = folders.map((folder) => `${folder}/`).join('');
  if (folders.includes('.') || folders.includes('..')) {
    throw invalid(`The prefix in the bucket ${name} has "." or ".." in it. Write it without.`);
  }
  if (Buffer.byteLength(prefix) > MAX_PREFIX_BYTES) {
    throw invalid(`The prefix in the bucket ${name} is over ${MAX_PREFIX_BYTES} bytes long.`);
  }
  return { name, prefix };
}

function awsEndpoint(region: string): string {
  return `https://s3.${region}.amazonaws.com${region.startsWith('cn-') ? '.cn' : ''}`;
}

/** A bucket's name is unique within a partition of AWS. */
function partitionOf({ hostname }: URL): string {
  if (hostname.endsWith('.cn')) return 'aws-cn';
  return hostname.includes('us-gov-') ? 'aws-us-gov' : 'aws';
}

function parseEndpoint(text: string): URL {
  if (/^https?:\/\/[^@?#]+$/i.test(text) && URL.canParse(text)) return new URL(text);
  throw invalid('An S3 endpoint is malformed. Write a URL such as https://s3.example.com.');
}

function invalid(message: string): WaybillError {
  return new WaybillError('INVALID_CONFIG', message);
}
