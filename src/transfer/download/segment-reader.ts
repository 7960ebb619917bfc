import { CancelScope } from '../../base/cancel-scope.js';
import { WaybillError } from '../../errors.js';
import { createErasureCode, type ErasureCode } from '../../format/erasure/erasure-code.js';
import { segmentBytesAt, type Geometry } from '../../format/geometry.js';
import { HASH_BYTES } from '../../format/hashes.js';
import { hashAt } from '../../format/merkle-tree.js';
import { BlockCollector, type VerifiedBlock } from './block-collector.js';
import { CorruptShareError } from './corrupt-share-error.js';
import { DamagedFileError } from './damaged-file-error.js';
import { decodeSegment, type ExpectedSegment } from './decode-segment.js';
import type { FileMetadata } from './file-metadata.js';
import { HedgedRead, type LatencyEstimate } from './hedged-read.js';
import { PromiseCache } from './promise-cache.js';
import type { ReadSession } from './read-session.js';
import { PAGE_LEAVES } from './remote-merkle-tree.js';
import type { SegmentRun } from './segment-runs.js';
import type { ShareCopy } from './share-copy.js';
import { ShareFinder } from './share-finder.js';
import type { ShareSearch } from './share-search.js';

/** The assumed duration of a read, until one has been measured. */
const ASSUMED_READ_MS = 333;

/** The state that all reads of one download share. */
interface ReadContext {
  readonly session: ReadSession;
  readonly finder: ShareFinder;
  /** The latency of short reads: the extension block, and pages of hashes. */
  readonly hashLatency: LatencyEstimate;
}

/** Reads runs of a file's segments as verified ciphertext, from whichever shares are good. */
export class SegmentReader {
  readonly #context: ReadContext;
  readonly #file: FileMetadata;
  readonly #code: ErasureCode;
  readonly #blockLatency: LatencyEstimate;
  readonly #hashPages = new PromiseCache<number, Uint8Array>();

  /** Resolves once a share has supplied the extension block. Close the session to stop it. */
  static async open(session: ReadSession, search: ShareSearch): Promise<SegmentReader> {
    const finder = new ShareFinder(session, search);
    const context = { session, finder, hashLatency: { typicalMs: ASSUMED_READ_MS } };
    // One share is enough, but asking `needed` of them prefetches the headers that are read next.
    const width = search.wanted === 'hashes' ? 1 : session.cap.needed;
    const file = await fromAnyCopy(context, width, ({ reader }) => reader.metadata());
    if (file) return new SegmentReader(context, file);
    const reason =
      finder.copies.length > 0
        ? 'no share can be read and matches the cap'
        : 'no shares were found';
    throw unrecoverable(context, reason);
  }

  private constructor(context: ReadContext, file: FileMetadata) {
    this.#context = context;
    this.#file = file;
    this.#code = createErasureCode(file.geometry.needed, file.geometry.total);
    this.#blockLatency = { typicalMs: Math.max(ASSUMED_READ_MS, context.hashLatency.typicalMs) };
  }

  get geometry(): Geometry {
    return this.#file.geometry;
  }

  /** The hash of a segment's ciphertext, verified against the cap. */
  async segmentHash(segment: number): Promise<Uint8Array> {
    return hashAt(await this.#segmentHashesFrom(segment), 0);
  }

  /** The ciphertext of a run, in pieces. The signal must abort when the session's does. */
  async read(run: SegmentRun, signal: AbortSignal): Promise<Uint8Array[]> {
    return (await this.readSegments(run, signal)).flat();
  }

  /** Like `read`, but groups the pieces by segment. */
  async readSegments(run: SegmentRun, signal: AbortSignal): Promise<Uint8Array[][]> {
    const scope = new CancelScope(signal);
    try {
      const [segments, hashes] = await Promise.all([
        this.#collectBlocks(run, scope.signal),
        this.#segmentHashesFrom(run.first),
      ]);
      const pieces: Uint8Array[][] = [];
      for (const [index, blocks] of segments.entries()) {
        const segment = run.first + index;
        const expected = {
          bytes: segmentBytesAt(this.geometry, segment),
          hash: hashAt(hashes, index),
        };
        const decoded = await this.#decode(blocks, expected);
        pieces.push(
          decoded ?? (await this.#decodeWithoutOneShare(segment, blocks, expected, signal)),
        );
      }
      return pieces;
    } catch (error) {
      this.#context.session.throwIfStopped();
      throw error;
    } finally {
      scope.cancel();
    }
  }

  async #collectBlocks(run: SegmentRun, signal: AbortSignal): Promise<VerifiedBlock[][]> {
    const goal = new BlockCollector(this.#file, run);
    if (await this.#collect(goal, signal)) return goal.blocks();
    const { needed, segmentSize } = this.geometry;
    const good = needed - goal.missing();
    const segment = run.first + goal.blocks().findIndex(({ length }) => length === good);
    const where = segment > 0 ? ` at byte ${segment * segmentSize}` : '';
    throw unrecoverable(this.#context, `it needs ${needed} good shares, and has ${good}${where}`);
  }

  #collect(goal: BlockCollector, signal: AbortSignal): Promise<boolean> {
    const { session, finder } = this.#context;
    return new HedgedRead(session, finder, goal, this.#blockLatency).run(signal);
  }

  async #segmentHashesFrom(segment: number): Promise<Uint8Array> {
    const pageStart = segment - (segment % PAGE_LEAVES);
    const page = await this.#hashPages.get(pageStart, async () => {
      const hashes = await fromAnyCopy(this.#context, 1, async ({ reader }) => {
        const { ciphertextTree } = await reader.open(this.#file);
        return ciphertextTree.leavesFrom(pageStart);
      });
      if (!hashes) throw unrecoverable(this.#context, 'no share gives its ciphertext hash tree');
      return hashes;
    });
    return page.subarray((segment - pageStart) * HASH_BYTES);
  }

  #decode(
    blocks: readonly VerifiedBlock[],
    expected: ExpectedSegment,
  ): Promise<Uint8Array[] | undefined> {
    return this.#context.session.slicer.run(decodeSegment(this.#code, blocks, expected));
  }

  /**
   * Handles blocks that match their hashes but decode wrongly, because the uploader was malicious
   * or flipped a bit before hashing. It leaves out each share in turn, which recovers from one bad
   * share.
   */
  async #decodeWithoutOneShare(
    segment: number,
    suspects: readonly VerifiedBlock[],
    expected: ExpectedSegment,
    signal: AbortSignal,
  ): Promise<Uint8Array[]> {
    for (const suspect of suspects) {
      const goal = new BlockCollector(this.#file, { first: segment, count: 1 }, suspect.share);
      if (!(await this.#collect(goal, signal))) break;
      const pieces = await this.#decode(goal.blocks().flat(), expected);
      if (!pieces) continue;
      suspect.copy.failed(new CorruptShareError('block'));
      return pieces;
    }
    const offset = segment * this.geometry.segmentSize;
    throw unrecoverable(
      this.#context,
      `its shares contradict each other at byte ${offset}, so it was uploaded wrongly`,
      'Upload it again from its source.',
    );
  }
}

/** Reads a value that every share has, from `width` shares at a time, and returns the first. */
async function fromAnyCopy<Value>(
  { session, finder, hashLatency }: ReadContext,
  width: number,
  read: (copy: ShareCopy) => Promise<Value>,
): Promise<Value | undefined> {
  let value: Value | undefined;
  const goal = {
    missing: () => (value === undefined ? width : 0),
    wants: () => true,
    async readFrom(copy: ShareCopy) {
      value = await read(copy);
    },
  };
  await new HedgedRead(session, finder, goal, hashLatency).run(session.signal);
  return value;
}

function unrecoverable(
  { session, finder }: ReadContext,
  reason: string,
  advice = 'Check the cap, and that the servers which hold its shares are listed and online.',
): WaybillError {
  if (finder.localFault) return finder.localFault;
  const summary = `The file ${session.storageIndex} cannot be restored: ${reason}. ${advice}`;
  const message = [summary, ...finder.report()].join('\n  ');
  return finder.hasOnlyDamage
    ? new DamagedFileError(message)
    : new WaybillError('UNRECOVERABLE', message);
}
