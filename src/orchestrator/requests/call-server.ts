import { invariant, messageOf } from '../../errors.js';
import type { VerifyCap } from '../../format/cap.js';
import type { Failure, ServerRequest, Success } from '../../machine/requests.js';
import { isCount } from '../../storage/request-errors.js';
import { StorageError } from '../../storage/storage-error.js';
import type { Call, ServerSecrets, StorageServer, Write } from '../../storage/storage-server.js';

const MAX_MESSAGE_LENGTH = 300;

/** The file that a request is about. */
export interface RequestTarget {
  readonly storageIndex: string;
  readonly shareBytes: number;
  secrets(): ServerSecrets;
  verifyCap(): Promise<VerifyCap>;
}

/** A server's reply, which goes into the journal, and the bytes of a read, which do not. */
export interface CallResult {
  readonly reply: Success;
  readonly httpStatus: number | undefined;
  readonly bytes?: Uint8Array;
}

/** Sends one request to a server. Only the fields named here reach the journal. */
export async function callServer(
  storage: StorageServer,
  target: RequestTarget,
  request: Exclude<ServerRequest, { op: 'verify' }>,
  call: Call & { readonly write?: Write },
): Promise<CallResult> {
  const { storageIndex, shareBytes } = target;
  const partial = (share: number) => ({
    storageIndex,
    share,
    shareBytes,
    secrets: target.secrets(),
  });
  const status = 'ok';
  const { op } = request;
  switch (op) {
    case 'describe': {
      const { roomBytes, httpStatus } = await storage.describe(call);
      return { reply: { status, op, roomBytes }, httpStatus };
    }
    case 'list': {
      const { shares, lengths, httpStatus } = await storage.list(storageIndex, call);
      const reply = { status, op, shares: [...shares] } as const;
      const hasLengths =
        shares.length > 0 && lengths?.length === shares.length && lengths.every(isCount);
      return { reply: hasLengths ? { ...reply, lengths: [...lengths] } : reply, httpStatus };
    }
    case 'allocate': {
      const { shares } = request;
      const allocation = { storageIndex, shares, shareBytes, secrets: target.secrets() };
      const grant = await storage.allocate(allocation, call);
      const alreadyHave = [...grant.alreadyHave];
      const allocated = [...grant.allocated];
      return { reply: { status, op, alreadyHave, allocated }, httpStatus: grant.httpStatus };
    }
    case 'probe': {
      const { found, offset, httpStatus } = await storage.probe(partial(request.share), call);
      if (!Number.isSafeInteger(offset) || offset < 0 || offset >= shareBytes) {
        throw new StorageError('permanent', `it claims ${offset} bytes of a partial share`);
      }
      return { reply: { status, op, found, offset }, httpStatus };
    }
    case 'append': {
      invariant(call.write, 'an append to have a body');
      const { outcome, httpStatus } = await storage.append(
        partial(request.share),
        call.write,
        call,
      );
      if (outcome === 'complete' && request.offset + request.length < shareBytes) {
        // Another sender may have finished it. Only a listing can confirm that.
        return { reply: { status, op, outcome: 'gone', bytes: request.length }, httpStatus };
      }
      return { reply: { status, op, outcome, bytes: request.length }, httpStatus };
    }
    case 'abort': {
      const { released, httpStatus } = await storage.abort(partial(request.share), call);
      return { reply: { status, op, released }, httpStatus };
    }
    case 'renew': {
      const { held, httpStatus } = await storage.renew(storageIndex, target.secrets(), call);
      return { reply: { status, op, held }, httpStatus };
    }
    case 'discard': {
      const share = { storageIndex, share: request.share };
      const { removed, httpStatus } = await storage.discard(share, 'It failed verification.', call);
      return { reply: { status, op, removed }, httpStatus };
    }
    case 'read': {
      const { share, offset, length } = request;
      const range = { offset, length };
      const { bytes, httpStatus } = await storage.read({ storageIndex, share }, range, call);
      return { reply: { status, op, bytes: bytes.length }, httpStatus, bytes };
    }
  }
}

/** An error that a back end did not classify counts as transient. */
export function classify(error: unknown): Pick<Failure, 'status' | 'message'> & {
  readonly httpStatus?: number;
} {
  const message = messageOf(error).slice(0, MAX_MESSAGE_LENGTH);
  if (!(error instanceof StorageError)) return { status: 'transient', message };
  const { fault, httpStatus } = error;
  return { status: fault, message, ...(httpStatus !== undefined && { httpStatus }) };
}
