import { parentPort } from 'node:worker_threads';
import { asWaybillError, type ErrorCode, invariant } from '../errors.js';

export interface CallMessage {
  readonly id: number;
  readonly name: string;
  readonly input: unknown;
}

export type ReplyMessage = { readonly id: number } & (
  | { readonly result: unknown }
  | { readonly error: { readonly code: ErrorCode; readonly message: string } }
);

/**
 * The worker's side of a `WorkerThread`: answers each call with what `handle` returns or throws.
 * Replies that are ready in the same tick go back in one message.
 */
export function serveCalls(handle: (name: string, input: unknown) => unknown): void {
  const port = parentPort;
  invariant(port, 'to be in a worker thread');
  const unsent: ReplyMessage[] = [];
  const send = (reply: ReplyMessage): void => {
    if (unsent.push(reply) === 1) process.nextTick(() => port.postMessage(unsent.splice(0)));
  };
  const answer = async ({ id, name, input }: CallMessage): Promise<void> => {
    try {
      send({ id, result: await handle(name, input) });
    } catch (error) {
      const { code, message } = asWaybillError(error);
      send({ id, error: { code, message } });
    }
  };
  port.on('message', (calls: CallMessage[]) => {
    for (const call of calls) void answer(call);
  });
  // A first message with no replies says that the entry file has loaded.
  port.postMessage([]);
}
