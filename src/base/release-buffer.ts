import { MessageChannel, type MessagePort } from 'node:worker_threads';

const WORTH_FREEING_BYTES = 32 * 1024;

let nowhere: MessagePort | undefined;

/**
 * Frees an array that has its memory to itself. V8 lets some 32 MiB of such garbage pile up in
 * each thread before it collects, and a cipher makes more with every call. Node 20 has no
 * `ArrayBuffer.transfer`, but a buffer that is transferred to a closed port is dropped at once.
 */
export function releaseBuffer({ buffer, length }: Uint8Array): void {
  if (length < WORTH_FREEING_BYTES) return;
  if (!(buffer instanceof ArrayBuffer) || buffer.byteLength !== length) return;
  if (!nowhere) {
    nowhere = new MessageChannel().port1;
    nowhere.close();
  }
  nowhere.postMessage(undefined, [buffer]);
}
