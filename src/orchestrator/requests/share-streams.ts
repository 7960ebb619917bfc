import type { Placement } from '../../placement/layout.js';
import type { ByteRange } from '../../storage/storage-server.js';
import type { ShareCursor, ShareEncoder } from '../../transfer/share-encoder.js';

interface Stream extends Placement {
  readonly cursor: ShareCursor;
  /** Where the cursor stands once the write that has it is done. */
  offset: number;
}

/** Keeps a cursor for each share being sent, so that one write goes on where the last ended. */
export class ShareStreams {
  readonly #encoder: () => ShareEncoder;
  #streams: Stream[] = [];

  constructor(encoder: () => ShareEncoder) {
    this.#encoder = encoder;
  }

  /** Opens or advances a cursor now, so that writes that begin together share a pass. */
  reserve(write: Placement & ByteRange): () => AsyncIterable<Uint8Array> {
    const { server, share, offset, length } = write;
    this.keep((stream) => !isSame(stream, write) || stream.offset === offset);
    let stream = this.#streams.find((other) => isSame(other, write));
    if (!stream) {
      stream = { server, share, offset, cursor: this.#encoder().open(share, offset) };
      this.#streams.push(stream);
    }
    stream.offset += length;
    const { cursor } = stream;
    return () => cursor.read(length);
  }

  /** Closes every other cursor. */
  keep(isWanted: (stream: Placement & { readonly offset: number }) => boolean): void {
    this.#streams = this.#streams.filter((stream) => {
      const wanted = isWanted(stream);
      if (!wanted) stream.cursor.close();
      return wanted;
    });
  }
}

export function isSame(left: Placement, right: Placement): boolean {
  return left.share === right.share && left.server === right.server;
}
