import { unlessAborted } from '../base/cancel-scope.js';
import { paced } from '../storage/paced.js';
import { abandoned } from '../storage/request-errors.js';
import type { Write } from '../storage/storage-server.js';
import { copyWholeBody } from '../storage/whole-body.js';

/** Reads a write's whole body into a new buffer, obeying its `pace`. */
export async function receiveBody(
  write: Write,
  signal: AbortSignal,
  onBytes?: (count: number) => void,
): Promise<Uint8Array> {
  const data = new Uint8Array(write.length);
  await unlessAborted(
    copyWholeBody(paced(write.body, write), data, signal, onBytes),
    signal,
    abandoned,
  );
  return data;
}
