import type { VerifyCap } from '../../format/cap.js';
import type { RequestLimits } from '../../storage/idle-timeout.js';
import type { Call, StorageServer } from '../../storage/storage-server.js';
import { verifyShare } from '../../transfer/download/verify-share.js';
import type { CallResult, RequestTarget } from './call-server.js';

/** Checks that a share has its last byte. A longer share is fine: older Tahoe-LAFS pads them. */
export async function verifyLength(
  storage: StorageServer,
  { storageIndex, shareBytes }: RequestTarget,
  share: number,
  call: Call,
): Promise<CallResult> {
  const range = { offset: shareBytes - 1, length: 1 };
  const { bytes, httpStatus } = await storage.read({ storageIndex, share }, range, call);
  return { reply: { status: 'ok', op: 'verify', intact: bytes.length > 0 }, httpStatus };
}

/** Checks every byte of a share. It takes several reads, and the journal has them as one request. */
export async function verifyContent(
  storage: StorageServer,
  { verifyCap, share }: { readonly verifyCap: VerifyCap; readonly share: number },
  { clock, timeoutMs }: RequestLimits,
  { signal, onProgress }: Call,
): Promise<CallResult> {
  const verdict = await verifyShare({
    storage,
    verifyCap,
    share,
    clock,
    signal,
    onProgress,
    retry: false,
    // The request has its own time-out, which must come first.
    timeoutMs: 2 * timeoutMs,
  });
  if (verdict.state === 'unreadable') throw verdict.error;
  const intact = verdict.state === 'good';
  return { reply: { status: 'ok', op: 'verify', intact }, httpStatus: undefined };
}
