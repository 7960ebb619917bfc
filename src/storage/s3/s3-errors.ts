import type { HttpReply } from '../http/http-message.js';
import { quoteServerText } from '../http/server-text.js';
import { faultOfStatus } from '../http/status-fault.js';
import { StorageError, type StorageFault } from '../storage-error.js';
import { findRoot } from './xml-reply.js';

const CHECK_KEYS = ['permanent', 'Check its credentials.'] as const;
const FULL = ['full', 'Free some space, or raise its quota.'] as const;
const TRANSIENT = ['transient', ''] as const;

/** The fault and advice for each error code that its HTTP status does not describe well enough. */
const KNOWN_CODES = new Map<string, readonly [fault: StorageFault, advice: string]>(
  Object.entries({
    AccessDenied: ['permanent', 'Check what its credentials are allowed to do.'],
    InvalidAccessKeyId: CHECK_KEYS,
    InvalidToken: CHECK_KEYS,
    SignatureDoesNotMatch: CHECK_KEYS,
    ExpiredToken: ['permanent', 'Renew its credentials.'],
    NoSuchBucket: ['permanent', 'Create the bucket, or check its name and endpoint.'],
    NoSuchKey: ['permanent', 'It does not hold that share.'],
    AuthorizationHeaderMalformed: ['permanent', 'Check its region.'],
    PermanentRedirect: ['permanent', 'Check its region and endpoint.'],
    InvalidObjectState: ['permanent', 'Restore the object from its archive first.'],
    RequestTimeTooSkewed: ['transient', "Set this machine's clock."],

    EntityTooLarge: ['full', 'It takes no share of this size.'],
    QuotaExceeded: FULL,
    InsufficientCapacity: FULL,
    XMinioAdminBucketQuotaExceeded: FULL,

    BadDigest: TRANSIENT,
    ConditionalRequestConflict: TRANSIENT,
    IncompleteBody: TRANSIENT,
    InvalidPart: TRANSIENT,
    OperationAborted: TRANSIENT,
    RequestTimeout: TRANSIENT,
    SlowDown: TRANSIENT,
    TemporaryRedirect: TRANSIENT,
  }),
);

/** Some providers use one code for several causes, and tell them apart only in the message. */
const KNOWN_MESSAGES: readonly (readonly [RegExp, readonly [StorageFault, string]])[] = [
  // Garage and Backblaze, with a 403.
  [/quota is reached|storage cap exceeded/i, FULL],
  [/(bandwidth|transaction).{0,40} cap exceeded/i, ['permanent', 'Raise its daily cap.']],
  [/\bkms:\w/, ['permanent', 'Allow its credentials kms:GenerateDataKey and kms:Decrypt.']],
  [
    /part number must be .{0,20}between/i,
    ['permanent', 'Set its maxParts to the number that it allows.'],
  ],
];

/** An S3 error reply. Its text comes from the server, and may echo a credential. */
export interface S3ErrorReply {
  readonly httpStatus: number;
  readonly code: string | undefined;
  readonly message: string;
  /** The bucket's region, where the server tells it. */
  readonly region: string | undefined;
}

/** Parses an error reply. Returns undefined for a success. Even a 200 reply can hold an error. */
export function parseErrorReply(reply: HttpReply): S3ErrorReply | undefined {
  const { status: httpStatus, headers } = reply;
  if (httpStatus === 206) return undefined;
  const error = findRoot(reply, 'Error');
  if (!error && httpStatus >= 200 && httpStatus < 300) return undefined;
  const region = error?.optionalText('Region') ?? headers['x-amz-bucket-region'];
  return {
    httpStatus,
    code: error?.optionalText('Code'),
    message: error?.optionalText('Message') ?? '',
    region: typeof region === 'string' && /^[a-z0-9-]{1,32}$/.test(region) ? region : undefined,
  };
}

/** The request details for an error message, and the secrets that the message must hide. */
export interface ErrorContext {
  readonly bucket: string;
  readonly region: string;
  readonly purpose: string;
  readonly secrets: readonly string[];
}

export function toStorageError(errorReply: S3ErrorReply, context: ErrorContext): StorageError {
  const { httpStatus, code = '', message, region = context.region } = errorReply;
  const byStatus = httpStatus < 300 ? 'transient' : faultOfStatus(httpStatus);
  const isRefusal = httpStatus === 400 || httpStatus === 403;
  const byMessage = KNOWN_MESSAGES.find(([pattern]) => isRefusal && pattern.test(message))?.[1];
  const [fault, usualAdvice] = byMessage ?? KNOWN_CODES.get(code) ?? [byStatus, ''];
  const quote = (text: string): string => quoteServerText(text, context.secrets);
  const misplaced = region !== context.region && (httpStatus === 301 || httpStatus === 400);
  const advice = misplaced ? `Set its region to ${quote(region)}.` : usualAdvice;
  const status = [`HTTP ${httpStatus}`, quote(code)].filter(Boolean).join(' ');
  const said = quote(message);
  const sentences = [
    `The bucket ${context.bucket} did not ${context.purpose} (${status}).`,
    advice || (fault === 'permanent' ? 'Check its endpoint and settings.' : ''),
    said && `It said: ${said}`,
  ];
  return new StorageError(fault, sentences.filter(Boolean).join(' '), { httpStatus });
}
