/** What went wrong, as a stable name that a program can switch on. */
export type ErrorCode =
  | 'INVALID_ARGUMENT'
  | 'INVALID_CONFIG'
  | 'INVALID_CAP'
  | 'UNSUPPORTED'
  | 'EMPTY_GRID'
  | 'NOT_FOUND'
  | 'ALREADY_EXISTS'
  | 'SOURCE_NOT_FOUND'
  | 'SOURCE_UNREADABLE'
  | 'SOURCE_CHANGED'
  | 'NOT_REGISTERED'
  | 'INVALID_PLAN'
  | 'UNHAPPY'
  | 'UNRECOVERABLE'
  | 'CORRUPT_SHARE'
  | 'INVALID_DIRECTORY'
  | 'INVALID_EXPORT'
  | 'OUTPUT_FAILED'
  | 'RESOURCE_LIMIT'
  | 'SERVER_FAILED'
  | 'INVALID_KEY'
  | 'NO_QUORUM'
  | 'READ_ONLY'
  | 'COLLECTED'
  | 'VAULT_DAMAGED'
  | 'VAULT_FORKED'
  | 'CONDITION_FAILED'
  | 'VAULT_TOO_NEW'
  | 'PAUSED'
  | 'CANCELLED'
  | 'ABORTED'
  | 'UPLOAD_NOT_FOUND'
  | 'UPLOAD_BUSY'
  | 'PRUNED'
  | 'DISPLACED'
  | 'JOURNAL_FAILED'
  | 'JOURNAL_CORRUPT'
  | 'JOURNAL_TOO_NEW'
  | 'CLOSED'
  | 'INTERNAL';

/** Every error that Waybill throws. Its message never holds a secret. */
export class WaybillError extends Error {
  override name = 'WaybillError';
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }
}

/** The message of anything thrown. */
export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The `code` of a system or library error, such as `ENOENT`. */
export function systemCodeOf(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string'
    ? error.code
    : undefined;
}

/** Stops on a broken invariant, in production too: carrying on could store wrong bytes. */
export function invariant(condition: unknown, expectation: string): asserts condition {
  if (!condition) {
    throw new WaybillError('INTERNAL', `A bug in Waybill: expected ${expectation}.`);
  }
}

/** Converts anything thrown. What is neither a `WaybillError` nor a resource limit is a bug. */
export function asWaybillError(error: unknown): WaybillError {
  const known = resourceLimitError(error) ?? error;
  if (known instanceof WaybillError) return known;
  return new WaybillError('INTERNAL', `A bug in Waybill: ${messageOf(error)}`, { cause: error });
}

export function hasCode(error: unknown, code: ErrorCode): boolean {
  return error instanceof WaybillError && error.code === code;
}

const MAX_CAUSE_DEPTH = 8;

/** The system errors that mean this machine or process has run out of something. */
const RESOURCE_LIMITS = new Map([
  ['EMFILE', 'This process has too many open files. Raise its limit ("ulimit -n")'],
  ['ENFILE', 'This machine has too many open files. Raise its limit, or close other programs'],
  ['ENOMEM', 'This machine is out of memory. Close other programs'],
  ['ENOBUFS', 'This machine is out of network buffers. Close other programs'],
]);

/**
 * A `RESOURCE_LIMIT` error if an error, or any of its causes, says that this machine has run out
 * of something. Such an error must not be blamed on a server or on a source file.
 */
export function resourceLimitError(error: unknown): WaybillError | undefined {
  let cause = error;
  for (let depth = 0; cause instanceof Error && depth < MAX_CAUSE_DEPTH; depth++) {
    if (cause instanceof WaybillError && cause.code === 'RESOURCE_LIMIT') return cause;
    const code = systemCodeOf(cause) ?? '';
    const advice = RESOURCE_LIMITS.get(code);
    if (advice) {
      const message = `${advice}, or lower the concurrency, and run this again (${code}).`;
      return new WaybillError('RESOURCE_LIMIT', message, { cause: error });
    }
    // A connection to a name with several addresses fails with one error for each.
    cause = cause instanceof AggregateError ? cause.errors[0] : cause.cause;
  }
  return undefined;
}
