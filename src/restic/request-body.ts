import { createHash } from 'node:crypto';
import { releaseBuffer } from '../base/release-buffer.js';
import { HttpError } from './http-error.js';

/** What a body must be. */
export interface ExpectedBody {
  /** Its SHA-256 in hex, unless it is a config. */
  readonly id: string | undefined;
  /** From Content-Length, if the client sent one. */
  readonly bytes: number | undefined;
  readonly maxBytes: number;
}

/** Passes a body on, and fails instead of ending if it is not the one that its name promises. */
export async function* checkedBody(
  body: AsyncIterable<Buffer>,
  { id, bytes: declaredBytes, maxBytes }: ExpectedBody,
): AsyncGenerator<Buffer, void> {
  const tooLarge = (): HttpError =>
    new HttpError(413, `A body may have at most ${maxBytes} bytes.`);
  if ((declaredBytes ?? 0) > maxBytes) throw tooLarge();
  const hash = createHash('sha256');
  let bytes = 0;
  for await (const chunk of body) {
    bytes += chunk.length;
    if (bytes > maxBytes) throw tooLarge();
    hash.update(chunk);
    yield chunk;
  }
  if (bytes !== (declaredBytes ?? bytes)) throw new HttpError(400, 'The body ended early.');
  if (id !== undefined && hash.digest('hex') !== id) {
    throw new HttpError(400, 'The SHA-256 of the body is not its name.');
  }
}

const BLOCK_BYTES = 1024 * 1024;

/** Joins the small chunks of a network stream, which would each cost a write to the spool. */
export async function* inLargeChunks(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer, void> {
  const block = Buffer.allocUnsafeSlow(BLOCK_BYTES);
  let filled = 0;
  for await (let chunk of chunks) {
    while (chunk.length > 0) {
      const copied = chunk.copy(block, filled);
      chunk = chunk.subarray(copied);
      filled += copied;
      if (filled < BLOCK_BYTES) continue;
      yield block;
      filled = 0;
    }
  }
  if (filled > 0) yield block.subarray(0, filled);
  releaseBuffer(block);
}

export async function discard(chunks: AsyncIterable<unknown>): Promise<void> {
  const iterator = chunks[Symbol.asyncIterator]();
  while (!(await iterator.next()).done);
}
