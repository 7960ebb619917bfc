import type { Write } from './storage-server.js';

/** Splits chunks into slices, and yields each when the write's `pace` allows it. */
export async function* paced(
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  write: Pick<Write, 'pace'>,
): AsyncGenerator<Uint8Array> {
  for await (const chunk of chunks) {
    for (let sent = 0; sent < chunk.length;) {
      const granted = await write.pace(chunk.length - sent);
      yield chunk.subarray(sent, sent + granted);
      sent += granted;
    }
  }
}
