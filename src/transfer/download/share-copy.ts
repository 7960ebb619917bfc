import { messageOf } from '../../errors.js';
import type { ReadableServer } from '../../storage/grid-server.js';
import type { ByteRange } from '../../storage/storage-server.js';
import { CorruptShareError } from './corrupt-share-error.js';
import type { ReadSession } from './read-session.js';
import { ShareReader } from './share-reader.js';
import type { ShareSearch } from './share-search.js';

/** What one download has learnt of a server. */
export interface ServerStats {
  readonly server: ReadableServer;
  /** The server's position in the file's server order. */
  readonly position: number;
  /** Counts its errors and slow reads. A penalised server is tried last, but never excluded. */
  penalties: number;
}

/** One share on one server, with its history in this download. */
export class ShareCopy {
  readonly stats: ServerStats;
  readonly share: number;
  readonly reader: ShareReader;
  /** When the server last sent bytes of this share. */
  progressAt = -Infinity;
  /** The message of the last error. */
  lastError: string | undefined;
  /** What was to blame for it. */
  lastFault: 'share' | 'server' | undefined;
  readonly #session: ReadSession;
  readonly #onCorrupt: ShareSearch['onCorrupt'];
  #corruptions = 0;

  constructor(
    session: ReadSession,
    stats: ServerStats,
    share: number,
    { wanted, onCorrupt }: ShareSearch,
  ) {
    this.#onCorrupt = onCorrupt;
    this.#session = session;
    this.stats = stats;
    this.share = share;
    const read = (range: ByteRange, signal: AbortSignal) => this.#read(range, signal);
    this.reader = new ShareReader(session, { share, wanted, read });
  }

  failed(error: unknown): void {
    this.lastError = messageOf(error);
    this.lastFault = error instanceof CorruptShareError ? 'share' : 'server';
    if (!(error instanceof CorruptShareError)) this.stats.penalties++;
    else if (this.#corruptions++ === 0) {
      this.#onCorrupt?.({ server: this.stats.server.id, share: this.share });
    }
  }

  /** A comparator that sorts the best copies to read first. */
  static compare(left: ShareCopy, right: ShareCopy): number {
    const rightRank = right.#rank();
    return left.#rank().reduce((order, key, index) => order || key - (rightRank[index] ?? 0), 0);
  }

  #rank(): number[] {
    const { server, position: position, penalties } = this.stats;
    const distance = ['read', 'reading', 'unread'].indexOf(this.reader.headState);
    return [
      penalties + this.#corruptions,
      this.reader.readsWhole ? distance : 0,
      Number(server.draining === true),
      Number(server.preferred !== true),
      // The first shares are the ciphertext itself, and need no decoding.
      Number(this.share >= this.#session.cap.needed),
      distance,
      position,
    ];
  }

  async #read(range: ByteRange, signal: AbortSignal): Promise<Uint8Array> {
    const { storageIndex } = this.#session;
    const onProgress = (): void => {
      this.progressAt = this.#session.now();
    };
    const { bytes } = await this.#session.request(
      (call) => this.stats.server.storage.read({ storageIndex, share: this.share }, range, call),
      signal,
      onProgress,
    );
    onProgress();
    return bytes;
  }
}
