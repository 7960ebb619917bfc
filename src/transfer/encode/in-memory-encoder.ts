import type { Geometry } from '../../format/geometry.js';
import { ciphertextHasher } from '../../format/hashes.js';
import { hashAt } from '../../format/merkle-tree.js';
import { packHeader } from '../../format/share-header.js';
import type { ShareCursor, ShareEncoder } from '../share-encoder.js';
import { batchAt, parityShareCount } from './batch.js';
import type { Content } from './content.js';
import { Halt } from './halt.js';
import { readExactly } from './read-exactly.js';
import { checkPlace, checkRead } from './share-range.js';
import { summaryOf } from './summary.js';
import type { EncoderResources } from './encoder-resources.js';

const MAX_SHARE_BYTES = 512 * 1024;

interface Shares {
  readonly extensionHash: Uint8Array;
  bytesOf(share: number): Uint8Array;
}

/** Whether a file is one segment, whose shares are small enough to be in memory all at once. */
export function fitsInMemory({ segmentCount, total, shareBytes }: Geometry): boolean {
  return segmentCount === 1 && total * shareBytes <= MAX_SHARE_BYTES;
}

/** Makes such a file's shares in one go, with none of the caches and convoys that a pass needs. */
export class InMemoryEncoder implements ShareEncoder {
  readonly #workshop: EncoderResources;
  readonly #geometry: Geometry;
  readonly #content: Content;
  readonly #halt: Halt;
  #shares: Promise<Shares> | undefined;

  constructor(workshop: EncoderResources, geometry: Geometry, content: Content) {
    this.#workshop = workshop;
    this.#geometry = geometry;
    this.#content = content;
    this.#halt = new Halt(workshop.halt);
  }

  open(share: number, start: number): ShareCursor {
    const geometry = this.#geometry;
    checkPlace(geometry, share, start);
    const halt = new Halt(this.#halt);
    const make = (): Promise<Shares> => this.#make();
    let offset = start;
    return {
      async *read(length) {
        halt.throwIfStopped();
        checkRead(geometry, offset, length);
        if (length === 0) return;
        const shares = await halt.guard(make());
        yield shares.bytesOf(share).subarray(offset, (offset += length));
      },
      close: () => halt.close('share cursor'),
    };
  }

  async finish(): Promise<Uint8Array> {
    this.#halt.throwIfStopped();
    return (await this.#halt.guard(this.#make())).extensionHash;
  }

  close(): Promise<void> {
    this.#halt.close('encoder');
    return Promise.resolve();
  }

  #make(): Promise<Shares> {
    return (this.#shares ??= this.#encode());
  }

  async #encode(): Promise<Shares> {
    const [file, content] = [this.#geometry, this.#content];
    const { needed, total, size, dataBytes } = file;
    content.checkSource();
    const blocks = new Uint8Array((needed + parityShareCount(file)) * dataBytes);
    const [ciphertext, parity] = [
      blocks.subarray(0, needed * dataBytes),
      blocks.subarray(needed * dataBytes),
    ];
    const [batch, unpadded] = [batchAt(file, 0), blocks.subarray(0, size)];
    await readExactly(content.source, unpadded, 0);
    await content.verifyAndEncrypt(batch, unpadded, true);
    const job = { file, batch, ciphertext, parity };
    const leaves = await this.#workshop.pool.run('hashLeaves', job, { inThread: true });

    const whole = ciphertextHasher();
    whole.update(unpadded);
    // A tree of one leaf is that leaf.
    const trees = Array.from({ length: total + 1 }, (_, tree) => hashAt(leaves, tree));
    const summary = summaryOf(file, trees, whole.digest());
    content.checkExtension(summary.extensionHash);
    const header = packHeader(file);
    return {
      extensionHash: summary.extensionHash,
      bytesOf(share) {
        const at = needed === 1 ? 0 : share * dataBytes;
        const block = blocks.subarray(at, at + dataBytes);
        return Buffer.concat([header, block, ...summary.trailerOf(share)]);
      },
    };
  }
}
