import { systemCodeOf } from '../../errors.js';
import { StorageError } from '../storage-error.js';

/** How long to try each address of a host. Node's default, 250 ms, is too short on a slow link. */
export const ADDRESS_ATTEMPT_TIMEOUT_MS = 2000;

/** A request body that is produced while it is sent. */
export interface StreamedBody {
  readonly length: number;
  /**
   * A slice is valid only until the next is requested. An error from the iterator is rethrown
   * unchanged.
   */
  readonly slices: AsyncIterable<Uint8Array>;
}

export interface HttpRequest {
  readonly method: 'GET' | 'PUT' | 'POST' | 'PATCH' | 'DELETE';
  readonly path: string;
  /** An array value is sent as one header line per item. */
  readonly headers: Readonly<Record<string, string | number | string[] | undefined>>;
  readonly body?: Uint8Array | StreamedBody;
  /** A successful reply that is longer is an error. */
  readonly maxReplyBytes: number;
  /** Called as the bytes of a successful reply arrive. */
  readonly onProgress?: () => void;
}

export interface HttpReply {
  readonly status: number;
  /** The header names are in lower case. */
  readonly headers: Readonly<Record<string, string | undefined>>;
  readonly body: Uint8Array;
}

export function isSuccess(status: number): boolean {
  return status >= 200 && status < 300;
}

export function contentLengthOf({ method, body }: HttpRequest): number | undefined {
  return body?.length ?? (method === 'POST' || method === 'PUT' ? 0 : undefined);
}

/** A malformed reply. The request's outcome is unknown, so the error is transient. */
export function badReply(httpStatus: number, flaw: string): StorageError {
  const message = `The server's reply (HTTP ${httpStatus}) makes no sense: ${flaw}.`;
  return new StorageError('transient', message, { httpStatus });
}

export function earlyReply(httpStatus: number): StorageError {
  return badReply(httpStatus, 'it came before the request was sent in full');
}

export function longReply(httpStatus: number, { maxReplyBytes }: HttpRequest): StorageError {
  return badReply(httpStatus, `it is longer than ${maxReplyBytes} bytes`);
}

/**
 * Keeps only the error's code, because Node's errors can include the server's bytes, which may echo
 * our secrets.
 */
export function brokenConnection(host: string, error: unknown, httpStatus?: number): StorageError {
  const code = systemCodeOf(error) ?? 'ECONNRESET';
  const untrusted = /CERT|SELF_SIGNED|UNABLE_TO_VERIFY/.test(code);
  const message = untrusted
    ? `The certificate of ${host} is not trusted (${code}). For an authority of your own, set ` +
      'NODE_EXTRA_CA_CERTS.'
    : `The connection to ${host} failed (${code}).`;
  const cause = Object.assign(new Error(code), { code });
  return new StorageError(untrusted ? 'permanent' : 'transient', message, { httpStatus, cause });
}

export function closedConnections(): StorageError {
  return new StorageError('transient', 'The connections to the server have been closed.');
}
