import { paced } from '../storage/paced.js';
import type { Write } from '../storage/storage-server.js';
import { copyWholeBody } from '../storage/whole-body.js';
import { unlessAbandoned } from './unless-abandoned.js';

/** Takes in a copy of a write's whole body, at its pace. */
export async function receiveBody(
  write: Write,
  signal: AbortSignal,
  onBytes?: (count: number) => void,
): Promise<Uint8Array> {
  const data = new Uint8Array(write.length);
  await unlessAbandoned(copyWholeBody(paced(write.body, write), data, signal, onBytes), signal);
  return data;
}
