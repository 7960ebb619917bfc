import { messageOf } from '../../errors.js';
import type { ReadableServer } from '../../storage/grid-server.js';
import type { ByteRange } from '../../storage/storage-server.js';
import { CorruptShareError } from './corrupt-share-error.js';
import type { ReadSession } from './read-session.js';
import type { Search } from './share-finder.js';
import { ShareReader } from './share-reader.js';

/** What one download has learnt of a server. */
export interface ServerStats {
  readonly server: ReadableServer;
  /** Its place in the file's order. */
  readonly place: number;
  /** Errors, and reads that others overtook. They put it behind the rest, and never rule it out. */
  strikes: number;
}

/** One share on one server, and how it has done in this download. */
export class ShareCopy {
  readonly holder: ServerStats;
  readonly share: number;
  readonly reader: ShareReader;
  /** When the server last sent anything of it. */
  heardAt = -Infinity;
  /** The last thing that went wrong. */
  trouble: string | undefined;
  readonly #session: ReadSession;
  readonly #onCorrupt: Search['onCorrupt'];
  #corruptions = 0;

  constructor(
    session: ReadSession,
    holder: ServerStats,
    share: number,
    { partly, onCorrupt }: Search,
  ) {
    this.#onCorrupt = onCorrupt;
    this.#session = session;
    this.holder = holder;
    this.share = share;
    const read = (range: ByteRange, signal: AbortSignal) => this.#read(range, signal);
    this.reader = new ShareReader(session, { share, partly, read });
  }

  failed(error: unknown): void {
    this.trouble = messageOf(error);
    if (!(error instanceof CorruptShareError)) this.holder.strikes++;
    else if (this.#corruptions++ === 0) {
      this.#onCorrupt?.({ server: this.holder.server.id, share: this.share });
    }
  }

  /** Sorts the copies that are best to read first. */
  static compare(left: ShareCopy, right: ShareCopy): number {
    const rightRank = right.#rank();
    return left.#rank().reduce((order, key, index) => order || key - (rightRank[index] ?? 0), 0);
  }

  #rank(): number[] {
    const { server, place, strikes } = this.holder;
    const distance = ['read', 'reading', 'unread'].indexOf(this.reader.headState);
    return [
      strikes + this.#corruptions,
      this.reader.readsWhole ? distance : 0,
      Number(server.draining === true),
      Number(server.preferred !== true),
      // The first shares are the ciphertext itself, and need no decoding.
      Number(this.share >= this.#session.cap.needed),
      distance,
      place,
    ];
  }

  async #read(range: ByteRange, signal: AbortSignal): Promise<Uint8Array> {
    const { storageIndex, clock } = this.#session;
    const heard = (): void => void (this.heardAt = clock.now());
    const { bytes } = await this.#session.request(
      (call) => this.holder.server.storage.read({ storageIndex, share: this.share }, range, call),
      signal,
      heard,
    );
    heard();
    return bytes;
  }
}
