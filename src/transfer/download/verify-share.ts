import pMap from 'p-map';
import type { VerifyCap } from '../../format/cap.js';
import { sameBytes } from '../../format/hashes.js';
import { packHeader } from '../../format/share-header.js';
import type { RequestLimits } from '../../storage/idle-timeout.js';
import { withRetries } from '../../storage/retry.js';
import { StorageError } from '../../storage/storage-error.js';
import type { ByteRange, StorageServer } from '../../storage/storage-server.js';
import { CorruptShareError, type SharePart } from './corrupt-share-error.js';
import { ReadSession } from './read-session.js';
import { runLength, runsOver } from './segment-runs.js';
import { ShareReader } from './share-reader.js';

/** One run is hashed while the next is read. */
const RUN_CONCURRENCY = 2;

export interface VerifyOptions extends RequestLimits {
  readonly storage: Pick<StorageServer, 'read'>;
  readonly verifyCap: VerifyCap;
  readonly share: number;
  /** `length` checks only the extension block, which is the last part of a share. */
  readonly depth?: 'length' | 'content';
  /** With `length`: a share of exactly this many bytes passes with one short read. */
  readonly expectedBytes?: number | undefined;
  /** False sends each read only once. */
  readonly retry?: boolean;
  readonly onProgress?: (() => void) | undefined;
}

/**
 * The result of verifying a share. `unreadable` means that the server failed, so the share is
 * unjudged.
 */
export type ShareVerdict =
  | { readonly state: 'good' }
  | { readonly state: 'corrupt'; readonly part: SharePart; readonly message: string }
  | { readonly state: 'unreadable'; readonly message: string; readonly error: StorageError };

/**
 * Reads and verifies a share, except for its unused run of zeros. It rejects only when aborted, or
 * when the share matches the cap but the cap is at fault (`INVALID_CAP`, `UNSUPPORTED`).
 */
export async function verifyShare(options: VerifyOptions): Promise<ShareVerdict> {
  const session = new ReadSession(options.verifyCap, options);
  const { share, depth = 'content', expectedBytes } = options;
  const read = (range: ByteRange) => readRange(session, options, range);
  const reader = new ShareReader(session, {
    share,
    wanted: depth === 'length' ? 'part' : 'all',
    read,
  });
  try {
    if (depth === 'content') await checkAll(reader, session);
    else if (
      !expectedBytes ||
      (await read({ offset: expectedBytes - 1, length: 2 })).length !== 1
    ) {
      await reader.metadata();
    }
    return { state: 'good' };
  } catch (error) {
    session.throwIfStopped();
    if (error instanceof StorageError) {
      return { state: 'unreadable', message: error.message, error };
    }
    if (!(error instanceof CorruptShareError)) throw error;
    return { state: 'corrupt', part: error.part, message: error.message };
  } finally {
    session.close();
  }
}

async function checkAll(reader: ShareReader, session: ReadSession): Promise<void> {
  const file = await reader.metadata();
  const { geometry, blockTree, ciphertextTree } = await reader.open(file);
  const header = packHeader(geometry);
  if (!sameBytes((await reader.head()).subarray(0, header.length), header)) {
    throw new CorruptShareError('header');
  }
  await blockTree.verifyAll();
  await ciphertextTree.verifyAll();

  const runs = runsOver(0, geometry.segmentCount, runLength(geometry.blockBytes));
  await pMap(runs, (run) => reader.blocks(file, run, session.signal).then(requireAll), {
    concurrency: RUN_CONCURRENCY,
  });
}

function requireAll(blocks: readonly (Uint8Array | undefined)[]): void {
  if (blocks.includes(undefined)) throw new CorruptShareError('block');
}

async function readRange(
  session: ReadSession,
  { storage, share, retry = true, onProgress }: VerifyOptions,
  range: ByteRange,
): Promise<Uint8Array> {
  const name = { storageIndex: session.storageIndex, share };
  const read = () =>
    session.request((call) => storage.read(name, range, call), session.signal, onProgress);
  const { bytes } = await (retry ? withRetries(session, read) : read());
  onProgress?.();
  return bytes;
}
