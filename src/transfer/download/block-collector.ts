import type { Block } from '../../format/erasure/erasure-code.js';
import { CorruptShareError } from './corrupt-share-error.js';
import type { FileMetadata } from './file-metadata.js';
import type { ReadGoal } from './hedged-read.js';
import type { SegmentRun } from './segment-runs.js';
import type { ShareCopy } from './share-copy.js';

/** A block that has been verified against the cap. */
export interface VerifiedBlock extends Block {
  readonly copy: ShareCopy;
}

/**
 * Collects enough verified blocks to decode a run of segments. Each segment is counted separately,
 * so shares that are damaged in different places can still restore the file.
 */
export class BlockCollector implements ReadGoal {
  readonly #file: FileMetadata;
  readonly #run: SegmentRun;
  readonly #withoutShare: number | undefined;
  /** For each segment, its blocks by share number. */
  readonly #segments: Map<number, VerifiedBlock>[];

  constructor(file: FileMetadata, run: SegmentRun, withoutShare?: number) {
    this.#file = file;
    this.#run = run;
    this.#withoutShare = withoutShare;
    this.#segments = Array.from({ length: run.count }, () => new Map<number, VerifiedBlock>());
  }

  missing(): number {
    return this.#file.geometry.needed - Math.min(...this.#segments.map(({ size }) => size));
  }

  wants({ share }: ShareCopy): boolean {
    return share !== this.#withoutShare && this.#segments.some((held) => this.#lacks(held, share));
  }

  async readFrom(copy: ShareCopy, signal: AbortSignal): Promise<void> {
    const { share } = copy;
    const blocks = await copy.reader.blocks(this.#file, this.#run, signal);
    this.#segments.forEach((held, index) => {
      const bytes = blocks[index];
      if (bytes && this.#lacks(held, share)) held.set(share, { share, bytes, copy });
    });
    if (blocks.includes(undefined)) throw new CorruptShareError('block');
  }

  /** For each segment, its blocks in order of share. */
  blocks(): VerifiedBlock[][] {
    return this.#segments.map((held) => [...held.values()].sort((a, b) => a.share - b.share));
  }

  #lacks(held: Map<number, VerifiedBlock>, share: number): boolean {
    return held.size < this.#file.geometry.needed && !held.has(share);
  }
}
