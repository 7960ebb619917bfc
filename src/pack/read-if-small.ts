import { releaseBuffer } from '../base/release-buffer.js';
import { MAX_MEMBER_BYTES } from '../format/pack.js';
import type { PutSource } from '../orchestrator/put-request.js';
import { readStream } from '../transfer/read-stream.js';
import { checkFileSource, readFileToEnd } from '../transfer/sources.js';

/**
 * The content of a source, if it fits in a member of a pack. Otherwise it gives a source with the
 * same content, for an upload of its own.
 */
export async function readIfSmall(
  source: PutSource,
  signal: AbortSignal,
): Promise<Uint8Array | PutSource> {
  if ('bytes' in source) return source.bytes.length <= MAX_MEMBER_BYTES ? source.bytes : source;
  if ('stream' in source) return readSmallStream(readStream(source.stream, signal));
  if ('source' in source) return source;

  const { stats } = await checkFileSource(source.path);
  if (stats.size > MAX_MEMBER_BYTES) return source;
  const content = await readSmallStream(readStream(readFileToEnd(source.path), signal));
  // An ordinary upload reads a file twice, and so never stores a mixture of two versions.
  const after = (await checkFileSource(source.path)).stats;
  const isUnchanged = after.ctimeMs === stats.ctimeMs && after.ino === stats.ino;
  if (content instanceof Uint8Array) return isUnchanged ? content : source;
  return content;
}

async function readSmallStream(
  chunks: AsyncGenerator<Uint8Array>,
): Promise<Uint8Array | PutSource> {
  const head: Uint8Array[] = [];
  for (let bytes = 0; bytes <= MAX_MEMBER_BYTES;) {
    const next = await chunks.next();
    if (next.done) return Buffer.concat(head);
    // A producer may reuse its buffer.
    head.push(Buffer.from(next.value));
    bytes += next.value.length;
  }
  async function* whole(): AsyncGenerator<Uint8Array> {
    for (const chunk of head.splice(0)) {
      yield chunk;
      releaseBuffer(chunk);
    }
    yield* chunks;
  }
  return { stream: whole() };
}
