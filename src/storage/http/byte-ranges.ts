import type { ByteRange } from '../storage-server.js';
import { badReply, type HttpReply } from './http-message.js';

/** How many bytes to request. It is at least 1, because HTTP cannot request an empty range. */
export function askedBytes({ length }: ByteRange): number {
  return Math.max(1, length);
}

export function rangeHeader(range: ByteRange): string {
  return `bytes=${range.offset}-${range.offset + askedBytes(range) - 1}`;
}

/**
 * The body of a 206 reply. Throws unless it is the requested range, or that range cut at the end.
 */
export function bytesInRange({ status, headers, body }: HttpReply, range: ByteRange): Uint8Array {
  const match = /^bytes (\d{1,16})-(\d{1,16})\/(\d{1,16}|\*)$/.exec(headers['content-range'] ?? '');
  const end = range.offset + body.length;
  if (!match || Number(match[1]) !== range.offset || Number(match[2]) !== end - 1) {
    throw badReply(status, 'it has another range of bytes than the one asked for');
  }
  if (body.length < range.length && match[3] !== '*' && Number(match[3]) !== end) {
    throw badReply(status, 'it stops short of the range asked for');
  }
  return body.subarray(0, range.length);
}
