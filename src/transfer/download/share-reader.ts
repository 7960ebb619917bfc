import {
  blockOffsetAt,
  exactGeometryOf,
  HEADER_BYTES,
  type Geometry,
} from '../../format/geometry.js';
import { blockHasher } from '../../format/hashes.js';
import { hashAt } from '../../format/merkle-tree.js';
import { unpackHeader } from '../../format/share-header.js';
import { verifiedBlockRoot } from '../../format/share-trailer.js';
import type { ByteRange } from '../../storage/storage-server.js';
import type { Work } from '../../workers/time-slicer.js';
import { CorruptShareError } from './corrupt-share-error.js';
import { readFileMetadata, type FileMetadata } from './file-metadata.js';
import { matchesHash } from './hash-work.js';
import { PromiseCache } from './promise-cache.js';
import type { ReadSession } from './read-session.js';
import { RemoteMerkleTree } from './remote-merkle-tree.js';
import type { SegmentRun } from './segment-runs.js';
import type { ShareSearch } from './share-search.js';

/**
 * For a file up to this size, the first read fetches a whole share, so no other read is needed. A
 * file of 64 KiB is usually one segment, so even a part of it is read whole.
 */
const MAX_WHOLE_READ_BYTES = { all: 2 * 1024 * 1024, part: 64 * 1024, hashes: 0 };
/** This is enough for the trailer of a file of up to 64 segments. */
const SMALL_TRAILER_BYTES = 16 * 1024;

/** How to reach one share on one server. */
export interface ShareAccess {
  readonly share: number;
  readonly wanted: ShareSearch['wanted'];
  read(range: ByteRange, signal: AbortSignal): Promise<Uint8Array>;
}

/** A share whose layout is known. */
export interface OpenShare {
  /** The geometry for this share's own header version. */
  readonly geometry: Geometry;
  readonly blockTree: RemoteMerkleTree;
  readonly ciphertextTree: RemoteMerkleTree;
}

/**
 * Reads one share, and returns only data that is verified against the cap. The header and the
 * hashes are read once, under the session's signal, so cancelling one read does not affect the
 * others.
 */
export class ShareReader {
  /** Whether the first read takes the whole share. */
  readonly readsWhole: boolean;
  #headState: 'unread' | 'reading' | 'read' = 'unread';
  readonly #session: ReadSession;
  readonly #access: ShareAccess;
  readonly #headBytes: number;
  readonly #bytes = new PromiseCache<'head' | 'block-root', Uint8Array>();
  readonly #opened = new PromiseCache<FileMetadata, OpenShare>();

  constructor(session: ReadSession, access: ShareAccess) {
    const { size, needed } = session.cap;
    this.#session = session;
    this.#access = access;
    this.readsWhole = size <= MAX_WHOLE_READ_BYTES[access.wanted];
    const restBytes = this.readsWhole ? Math.ceil(size / needed) + SMALL_TRAILER_BYTES : 0;
    this.#headBytes = HEADER_BYTES[2] + restBytes;
  }

  get headState(): 'unread' | 'reading' | 'read' {
    return this.#headState;
  }

  /** The first bytes of the share, unchecked. */
  head(): Promise<Uint8Array> {
    return this.#bytes.get('head', async () => {
      this.#headState = 'reading';
      try {
        const range = { offset: 0, length: this.#headBytes };
        const head = await this.#access.read(range, this.#session.signal);
        this.#headState = 'read';
        return head;
      } catch (error) {
        this.#headState = 'unread';
        throw error;
      }
    });
  }

  async metadata(): Promise<FileMetadata> {
    const { cap, signal } = this.#session;
    return readFileMetadata(cap, await this.head(), (range) => this.#readUpTo(range, signal));
  }

  /**
   * Opens the share's trees. `file` may come from another share, so a damaged header is tolerated.
   */
  open(file: FileMetadata): Promise<OpenShare> {
    return this.#opened.get(file, async () => {
      const header = unpackHeader(await this.head());
      // A share may use version 2 even if the file is small enough for version 1.
      const widened = header?.version === 2 && header.offsets.blocks === HEADER_BYTES[2];
      const geometry = widened ? exactGeometryOf(file.geometry, 2) : file.geometry;
      const { offsets } = geometry;
      const blockRoot = () => this.#bytes.get('block-root', () => this.#blockRoot(file, geometry));
      const ciphertextRoot = () => Promise.resolve(file.ciphertextRoot);
      return {
        geometry,
        blockTree: this.#tree(file, 'block-tree', offsets.blockTree, blockRoot),
        ciphertextTree: this.#tree(file, 'ciphertext-tree', offsets.ciphertextTree, ciphertextRoot),
      };
    });
  }

  /** The blocks of a run of segments, with undefined in place of each that is corrupt. */
  async blocks(
    file: FileMetadata,
    { first, count }: SegmentRun,
    signal: AbortSignal,
  ): Promise<(Uint8Array | undefined)[]> {
    const { geometry, blockTree } = await this.open(file);
    const offset = blockOffsetAt(geometry, first);
    const length = blockOffsetAt(geometry, first + count) - offset;
    const [bytes, hashes] = await Promise.all([
      this.#readExactly({ offset, length }, signal),
      blockTree.leavesFrom(first),
    ]);
    return this.#session.slicer.run(verifiedBlocks(bytes, geometry.blockBytes, hashes));
  }

  #tree(
    file: FileMetadata,
    part: 'block-tree' | 'ciphertext-tree',
    treeOffset: number,
    root: () => Promise<Uint8Array>,
  ): RemoteMerkleTree {
    const { signal, slicer } = this.#session;
    const read = (offset: number, length: number) =>
      this.#readExactly({ offset: treeOffset + offset, length }, signal);
    return new RemoteMerkleTree(
      { part, leafCount: file.geometry.segmentCount, read, root },
      slicer,
    );
  }

  async #blockRoot({ shareRoot }: FileMetadata, { offsets, total }: Geometry): Promise<Uint8Array> {
    const range = { offset: offsets.shareProof, length: offsets.extension - offsets.shareProof };
    const proof = await this.#readExactly(range, this.#session.signal);
    const root = verifiedBlockRoot(proof, { share: this.#access.share, total, shareRoot });
    if (!root) throw new CorruptShareError('share-tree');
    return root;
  }

  async #readExactly(range: ByteRange, signal: AbortSignal): Promise<Uint8Array> {
    const bytes = await this.#readUpTo(range, signal);
    if (bytes.length < range.length) throw new CorruptShareError('truncation');
    return bytes;
  }

  async #readUpTo(range: ByteRange, signal: AbortSignal): Promise<Uint8Array> {
    const head = await this.head();
    const end = range.offset + range.length;
    const headIsAll = head.length < this.#headBytes;
    if (headIsAll || end <= head.length) return head.subarray(range.offset, end);
    return (await this.#access.read(range, signal)).subarray(0, range.length);
  }
}

function* verifiedBlocks(
  bytes: Uint8Array,
  blockBytes: number,
  hashes: Uint8Array,
): Work<(Uint8Array | undefined)[]> {
  const blocks: (Uint8Array | undefined)[] = [];
  for (let offset = 0; offset < bytes.length; offset += blockBytes) {
    const block = bytes.subarray(offset, offset + blockBytes);
    const verified = yield* matchesHash(blockHasher(), [block], hashAt(hashes, blocks.length));
    blocks.push(verified ? block : undefined);
  }
  return blocks;
}
