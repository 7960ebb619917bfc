import { createHash } from 'node:crypto';
import { unlessAborted } from '../../base/cancel-scope.js';
import { ignoreError } from '../../base/ignore-error.js';
import { paced } from '../paced.js';
import { abandoned, wrongLength } from '../request-errors.js';
import type { Call, Write } from '../storage-server.js';
import { openPartBuffer } from './part-buffer.js';
import type { ChecksummedBody } from './s3-client.js';

/**
 * Buffers a header and a whole write, and passes them to `send`. S3 needs the checksum before the
 * bytes. As a result, a body that fails or is too short never reaches the server.
 */
export async function withStagedBody<T>(
  header: Uint8Array,
  write: Write,
  { signal }: Call,
  send: (body: ChecksummedBody) => Promise<T>,
): Promise<T> {
  const length = header.length + write.length;
  const buffer = await openPartBuffer(length);
  try {
    await buffer.add(header);
    const md5 = createHash('md5').update(header);
    await drain(write, signal, (chunk) => {
      md5.update(chunk);
      return buffer.add(chunk);
    });
    const slices = paced(buffer.chunks(), write);
    return await send({ length, md5Base64: md5.digest('base64'), slices });
  } finally {
    await buffer.free();
  }
}

/** Passes each chunk of a body to `take`, and stops at once if the signal aborts. */
async function drain(
  { body, length }: Write,
  signal: AbortSignal,
  take: (chunk: Uint8Array) => Promise<void>,
): Promise<void> {
  const chunks = body[Symbol.asyncIterator]();
  const pull = () => {
    if (signal.aborted) throw abandoned(signal);
    return unlessAborted(chunks.next(), signal, abandoned);
  };
  try {
    let leftBytes = length;
    for (let next = await pull(); !next.done; next = await pull()) {
      leftBytes -= next.value.length;
      if (leftBytes < 0) break;
      await take(next.value);
    }
    if (leftBytes !== 0) throw wrongLength(length);
  } finally {
    // This is not awaited, because a stalled body would never settle.
    chunks.return?.().catch(ignoreError);
  }
}
