import { unlessAborted } from '../base/cancel-scope.js';
import { sleep, systemClock, type Clock } from '../base/clock.js';
import { ignoreError } from '../base/ignore-error.js';
import { abandoned } from '../storage/request-errors.js';
import { StorageError } from '../storage/storage-error.js';
import type { Call, StorageServer, Write } from '../storage/storage-server.js';
import type { DecideFault, Fault } from './faults.js';
import { receiveBody } from './receive-body.js';
import { shareRequest, type RequestMethod, type StorageRequest } from './storage-request.js';

type Send<T> = (call: Call) => Promise<T>;
type Trickle = Extract<Fault, { type: 'trickle' }>;

/** The ways to send one request. Every method has `send`, and only some have the others. */
interface Senders<T> {
  readonly send: Send<T>;
  /** Copies the request's body, and returns a function that can send it later or repeatedly. */
  readonly capture?: Send<Send<T>>;
  readonly trickle?: (pace: Trickle, call: Call) => Promise<T>;
  readonly withoutRoom?: Send<T>;
}

/**
 * Puts an unreliable network in front of any server. It uses promises and the clock alone, so a
 * simulator can run it. A `late` request is still carried out after `close`.
 *
 * @example
 * ```ts
 * const flaky = withFaults(new MemoryServer({ identity: 'a' }), ({ method }) =>
 *   method === 'append' ? { type: 'lose-reply' } : undefined,
 * );
 * ```
 */
export function withFaults(
  server: StorageServer,
  decide: DecideFault,
  clock: Clock = systemClock,
): StorageServer {
  const ask = async <T>(request: StorageRequest, call: Call, senders: Senders<T>): Promise<T> => {
    if (call.signal.aborted) throw abandoned(call.signal);
    const fault = decide(request);
    return fault ? applyFault(fault, senders, call, clock) : senders.send(call);
  };

  const { vaultRecords: records } = server;
  const deleteShare = server.deleteShare?.bind(server);
  const deletePartials = server.deletePartials?.bind(server);
  const listPage = server.listPage?.bind(server);
  const renewRecords = records?.renew?.bind(records);
  const askRecords = <T>(method: RequestMethod, storageIndex: string, call: Call, send: Send<T>) =>
    ask({ method, storageIndex, isRecord: true }, call, { send });

  return {
    traits: server.traits,
    ...(listPage && {
      listPage: (start, call) =>
        ask({ method: 'list' }, call, { send: (on) => listPage(start, on) }),
    }),
    ...(deleteShare && {
      deleteShare: (share, call) =>
        ask(shareRequest('discard', share), call, { send: (on) => deleteShare(share, on) }),
    }),
    ...(deletePartials && {
      deletePartials: (files, call) =>
        ask({ method: 'abort' }, call, { send: (on) => deletePartials(files, on) }),
    }),
    vaultRecords: records && {
      list: (storageIndex, call) =>
        askRecords('list', storageIndex, call, (on) => records.list(storageIndex, on)),
      read: (name, call) =>
        askRecords('read', name.storageIndex, call, (on) => records.read(name, on)),
      write: (name, bytes, secrets, call) =>
        askRecords('append', name.storageIndex, call, (on) =>
          records.write(name, bytes, secrets, on),
        ),
      delete: (name, secrets, call) =>
        askRecords('discard', name.storageIndex, call, (on) => records.delete(name, secrets, on)),
      ...(renewRecords && {
        renew: (storageIndex, secrets, call) =>
          askRecords('renew', storageIndex, call, (on) => renewRecords(storageIndex, secrets, on)),
      }),
    },
    describe: (call) =>
      ask({ method: 'describe' }, call, {
        send: (on) => server.describe(on),
        withoutRoom: async (on) => ({ ...(await server.describe(on)), roomBytes: 0 }),
      }),
    list: (storageIndex, call) =>
      ask({ method: 'list', storageIndex }, call, { send: (on) => server.list(storageIndex, on) }),
    allocate: (request, call) =>
      ask(
        { method: 'allocate', storageIndex: request.storageIndex, shares: request.shares },
        call,
        {
          send: (on) => server.allocate(request, on),
          withoutRoom: (on) => server.allocate({ ...request, shares: [] }, on),
        },
      ),
    probe: (share, call) =>
      ask(shareRequest('probe', share), call, { send: (on) => server.probe(share, on) }),
    append: (share, write, call) =>
      ask(
        shareRequest('append', share, write),
        call,
        appendSenders(write, (sent, on) => server.append(share, sent, on), clock),
      ),
    abort: (share, call) =>
      ask(shareRequest('abort', share), call, { send: (on) => server.abort(share, on) }),
    read: (share, range, call) =>
      ask(
        shareRequest('read', share, range),
        call,
        readSenders((on) => server.read(share, range, on), clock),
      ),
    renew: (storageIndex, secrets, call) =>
      ask({ method: 'renew', storageIndex }, call, {
        send: (on) => server.renew(storageIndex, secrets, on),
      }),
    discard: (share, reason, call) =>
      ask(shareRequest('discard', share), call, {
        send: (on) => server.discard(share, reason, on),
      }),
    close: () => server.close(),
  };
}

async function applyFault<T>(
  fault: Fault,
  senders: Senders<T>,
  call: Call,
  clock: Clock,
): Promise<T> {
  const { send, capture = () => Promise.resolve(send) } = senders;
  switch (fault.type) {
    case 'fail':
      throw new StorageError(fault.fault, `The server failed on purpose (${fault.fault}).`);
    case 'hang':
      return hang(call);
    case 'delay':
      await wait(clock, fault.delayMs, call);
      return send(call);
    case 'trickle':
      if (senders.trickle) return senders.trickle(fault, call);
      await wait(clock, fault.intervalMs, call);
      return send(call);
    case 'lose-reply':
      await send(call).catch(ignoreStorageError);
      if (fault.hang) return hang(call);
      throw new StorageError('transient', 'The reply was lost on purpose.');
    case 'late': {
      const sent = sendLater(await capture(call), fault.delayMs, clock);
      const answer = await (fault.answerAnyway
        ? sent
        : unlessAborted(sent, call.signal, abandoned));
      call.onProgress?.();
      return answer;
    }
    case 'twice': {
      const resend = await capture(call);
      if (fault.delayMs === undefined) await resend(call).catch(ignoreStorageError);
      // Nobody waits for the duplicate, so its failure is ignored.
      else sendLater(resend, fault.delayMs, clock).catch(ignoreError);
      return resend(call);
    }
    case 'no-room':
      return (senders.withoutRoom ?? send)(call);
  }
}

function appendSenders<T>(
  write: Write,
  append: (write: Write, call: Call) => Promise<T>,
  clock: Clock,
): Senders<T> {
  const { offset, length } = write;
  return {
    send: (call) => append(write, call),
    async capture({ signal }) {
      const data = await receiveBody(write, signal);
      async function* body(): AsyncGenerator<Uint8Array> {
        yield await Promise.resolve(data);
      }
      const pace = (wantedBytes: number) => Promise.resolve(wantedBytes);
      return (call) => append({ offset, length, body: body(), pace }, call);
    },
    trickle({ sliceBytes, intervalMs }, call) {
      const pace = async (wantedBytes: number): Promise<number> => {
        await wait(clock, intervalMs, call);
        return write.pace(Math.min(wantedBytes, Math.max(1, sliceBytes)));
      };
      return append({ offset, length, body: write.body, pace }, call);
    },
  };
}

function readSenders<T extends { bytes: Uint8Array }>(send: Send<T>, clock: Clock): Senders<T> {
  return {
    send,
    async trickle({ sliceBytes, intervalMs }, call) {
      const answer = await send({ signal: call.signal });
      for (let left = answer.bytes.length; left > 0; left -= Math.max(1, sliceBytes)) {
        await wait(clock, intervalMs, call);
        call.onProgress?.();
      }
      return answer;
    },
  };
}

async function sendLater<T>(send: Send<T>, delayMs: number, clock: Clock): Promise<T> {
  await sleep(clock, delayMs);
  return send({ signal: new AbortController().signal });
}

async function wait(clock: Clock, delayMs: number, { signal }: Call): Promise<void> {
  await sleep(clock, delayMs, signal);
  if (signal.aborted) throw abandoned(signal);
}

function hang({ signal }: Call): Promise<never> {
  return unlessAborted(new Promise<never>(() => undefined), signal, abandoned);
}

/** A server's error is a reply, and can be lost. An error from the caller's body is rethrown. */
function ignoreStorageError(error: unknown): void {
  if (!(error instanceof StorageError)) throw error;
}
