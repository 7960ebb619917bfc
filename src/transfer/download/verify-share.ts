import { sleep } from '../../base/clock.js';
import type { VerifyCap } from '../../format/cap.js';
import { sameBytes } from '../../format/hashes.js';
import { packHeader } from '../../format/share-header.js';
import { StorageError } from '../../storage/storage-error.js';
import type { ByteRange, StorageServer } from '../../storage/storage-server.js';
import { CorruptShareError, type SharePart } from './corrupt-share-error.js';
import { type ReadOptions, ReadSession } from './read-session.js';
import { runLength, runsOver } from './segment-runs.js';
import { ShareReader } from './share-reader.js';

const MAX_TRIES = 3;

export interface VerifyOptions extends ReadOptions {
  readonly storage: StorageServer;
  readonly verifyCap: VerifyCap;
  readonly share: number;
}

/** `unreadable` says nothing of the share: its server failed. */
export type ShareVerdict =
  | { readonly state: 'good' }
  | { readonly state: 'corrupt'; readonly part: SharePart; readonly message: string }
  | { readonly state: 'unreadable'; readonly message: string };

/**
 * Reads and checks all of a share but its unused run of zeros. It rejects only when aborted, or
 * when the share is the cap's and the cap itself is at fault (`INVALID_CAP`, `UNSUPPORTED`).
 */
export async function verifyShare(options: VerifyOptions): Promise<ShareVerdict> {
  const session = new ReadSession(options.verifyCap, options);
  const read = (range: ByteRange) => readWithRetries(session, options, range);
  try {
    await checkAll(
      new ShareReader(session, { share: options.share, partly: false, read }),
      session,
    );
    return { state: 'good' };
  } catch (error) {
    session.throwIfOver();
    if (error instanceof StorageError) return { state: 'unreadable', message: error.message };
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

  // Each read sets out while the one before is still under way.
  let previous: Promise<void> | undefined;
  for (const run of runsOver(0, geometry.segmentCount, runLength(geometry.blockBytes))) {
    const current = reader.blocks(file, run, session.signal).then(demandAll);
    current.catch(() => undefined);
    await previous;
    previous = current;
  }
  await previous;
}

function demandAll(blocks: readonly (Uint8Array | undefined)[]): void {
  if (blocks.includes(undefined)) throw new CorruptShareError('block');
}

async function readWithRetries(
  session: ReadSession,
  { storage, share }: VerifyOptions,
  range: ByteRange,
): Promise<Uint8Array> {
  const { storageIndex, clock, signal } = session;
  const name = { storageIndex, share };
  for (let tries = 1; ; tries++) {
    try {
      return (await session.request((call) => storage.read(name, range, call), signal)).bytes;
    } catch (error) {
      const backoffMs = session.backoffMs(error, tries, MAX_TRIES);
      if (backoffMs === undefined) throw error;
      await sleep(clock, backoffMs, signal);
    }
  }
}
