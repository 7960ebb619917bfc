import { asWaybillError } from '../errors.js';
import { UploadError, type ErrorCode } from '../index.js';
import { isIncompleteRead } from '../vault/index.js';

/** A refusal, with the status that restic must get for it. */
export class HttpError extends Error {
  override name = 'HttpError';

  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

const RESTORE_ADVICE =
  'To restore from what is in reach, serve with --allow-incomplete. Where restic starts Waybill, ' +
  'give restic -o rclone.args="serve restic --stdio --allow-incomplete".';

const STATUS_BY_CODE: Partial<Record<ErrorCode, number>> = {
  READ_ONLY: 403,
  INVALID_ARGUMENT: 400,
  OUTPUT_FAILED: 507,
  INTERNAL: 500,
};

/**
 * Converts anything thrown. No failure becomes a 404, which restic takes to mean certain absence.
 * The message is one line, with the upload's id and each server at fault.
 */
export function asHttpError(thrown: unknown, { isRead = false } = {}): HttpError {
  if (thrown instanceof HttpError) return thrown;
  const error = asWaybillError(thrown);
  if (error.cause instanceof HttpError) return error.cause;
  if (!(error instanceof UploadError)) {
    const advice = isRead && isIncompleteRead(error) ? ` ${RESTORE_ADVICE}` : '';
    return new HttpError(
      STATUS_BY_CODE[error.code] ?? 503,
      error.message.replace(/\s*\n\s*/g, ' ') + advice,
    );
  }
  const { id, error: problem } = error.upload;
  const atFault = (problem?.servers ?? []).filter(({ condition }) => condition !== 'ok');
  const reasons = atFault.map(
    ({ server, condition, message }) => `${server}: ${message ?? condition}`,
  );
  const isFull = atFault.length > 0 && atFault.every(({ condition }) => condition === 'full');
  const message = [`Upload ${id}: ${problem?.message ?? error.message}`, ...reasons].join(' ');
  return new HttpError(
    isFull ? 507 : (STATUS_BY_CODE[error.code] ?? 503),
    message.replace(/\s*\n\s*/g, ' '),
  );
}
