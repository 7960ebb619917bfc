import { paced } from '../storage/paced.js';
import { StorageError } from '../storage/storage-error.js';
import type { Write } from '../storage/storage-server.js';
import { abandoned, unlessAbandoned } from './abandonment.js';

/** Takes in a copy of a write's whole body, at its pace. */
export function receiveBody(
  write: Write,
  signal: AbortSignal,
  onBytes?: (count: number) => void,
): Promise<Uint8Array> {
  const wrongLength = (): StorageError =>
    new StorageError('permanent', `The body of a write did not have its ${write.length} bytes.`);

  async function receive(): Promise<Uint8Array> {
    const data = new Uint8Array(write.length);
    let received = 0;
    for await (const slice of paced(write.body, write)) {
      if (signal.aborted) throw abandoned(signal);
      if (received + slice.length > data.length) throw wrongLength();
      data.set(slice, received);
      received += slice.length;
      onBytes?.(slice.length);
    }
    if (received < data.length) throw wrongLength();
    return data;
  }

  return unlessAbandoned(receive(), signal);
}
