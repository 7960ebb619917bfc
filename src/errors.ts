/** What went wrong, as a stable name that a program can switch on. */
export type ErrorCode =
  | 'INVALID_ARGUMENT'
  | 'INVALID_CONFIG'
  | 'INVALID_CAP'
  | 'UNSUPPORTED'
  | 'EMPTY_GRID'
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
  | 'SERVER_FAILED'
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

/** Anything thrown, as a `WaybillError`. What is not one already is a bug. */
export function asWaybillError(error: unknown): WaybillError {
  if (error instanceof WaybillError) return error;
  return new WaybillError('INTERNAL', `A bug in Waybill: ${messageOf(error)}`, { cause: error });
}

export function hasCode(error: unknown, code: ErrorCode): boolean {
  return error instanceof WaybillError && error.code === code;
}
