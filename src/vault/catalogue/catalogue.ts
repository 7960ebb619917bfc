import { batchCalls } from '../../base/batch-calls.js';
import type { WaybillError } from '../../errors.js';
import type { HeadReader } from '../head/head-reader.js';
import type { Change, HeadRegister } from '../head/head-register.js';
import type { Head } from '../head/head.js';
import type { HeadReading } from '../head/judge-round.js';
import { retryIfCollected } from '../head/retry-if-collected.js';
import type { CatalogueGaps, CatalogueReader } from './segment.js';
import { Snapshot } from './snapshot.js';
import { Transaction } from './transaction.js';

/** An operation is run again after a conflict, so it must change nothing but its transaction. */
export type CatalogueOperation<Result> = (transaction: Transaction) => Result | Promise<Result>;

const MAX_OPERATIONS_PER_COMMIT = 8192;
/** A change of members takes two commits, and one more if another process began it. */
const MAX_MEMBERSHIP_COMMITS = 3;
/** A head may have 8 MiB. */
const MAX_BYTES_PER_COMMIT = 2 ** 20;

type QueuedOperation = readonly [operation: CatalogueOperation<unknown>, bytes: number];

type KnownHead = Pick<HeadReading, 'head' | 'doubt'>;

export interface CatalogueDeps {
  readonly headReader: HeadReader;
  readonly register: HeadRegister;
  readonly reader: CatalogueReader;
  /** Rejects unless this home is the writer of that head. */
  requireWriter(head: Head): Promise<void>;
}

/** A vault's sorted map, with snapshots to read it and commits to change it. */
export class Catalogue {
  /** The head of this process's last commit. */
  lastCommitted: Head | undefined;
  readonly #deps: CatalogueDeps;
  /** Callers share a round to the servers, but never one that began before they asked. */
  readonly #readHead = batchCalls(
    async (callers: null[]) => {
      const reading = await this.#deps.headReader.read();
      return callers.map(() => reading);
    },
    { concurrency: 1, maxItems: Infinity, maxBytes: Infinity, bytesOf: () => 0 },
  );
  readonly #enqueue = batchCalls(
    (queued: QueuedOperation[]) => this.#commitAll(queued.map(([operation]) => operation)),
    {
      concurrency: 1,
      maxItems: MAX_OPERATIONS_PER_COMMIT,
      maxBytes: MAX_BYTES_PER_COMMIT,
      bytesOf: ([, bytes]) => bytes,
    },
  );

  constructor(deps: CatalogueDeps) {
    this.#deps = deps;
  }

  readHead(): Promise<HeadReading> {
    return this.#readHead(null);
  }

  /**
   * Works on a snapshot that has every acknowledged change, or else has a `doubt`. If a collection
   * takes the snapshot's files away meanwhile, the work is repeated on a newer one.
   */
  async read<T>(
    work: (snapshot: Snapshot, doubt: WaybillError | null) => Promise<T>,
    isPartial?: (result: T) => boolean,
  ): Promise<T> {
    return this.readFrom(await this.readHead(), work, isPartial);
  }

  /** The same, from a head that is known already. */
  readFrom<T>(
    reading: KnownHead,
    work: (snapshot: Snapshot, doubt: WaybillError | null) => Promise<T>,
    isPartial?: (result: T) => boolean,
  ): Promise<T> {
    const readNewest = (): Promise<KnownHead> => this.readHead();
    const workOn = ({ head, doubt }: KnownHead): Promise<T> => work(this.snapshotOf(head), doubt);
    return retryIfCollected(reading, readNewest, workOn, isPartial);
  }

  /**
   * Runs an operation in the next commit, which it shares with all that are waiting. Give `bytes`
   * if it may add many.
   */
  commit<Result>(operation: CatalogueOperation<Result>, bytes?: number): Promise<Result>;
  commit(operation: CatalogueOperation<unknown>, bytes = 0): Promise<unknown> {
    return this.#enqueue([operation, bytes]);
  }

  /** A snapshot that is certain to last. One that was only read may show a commit that then fails. */
  async committedSnapshot(): Promise<Snapshot> {
    const transaction = await this.commit((current) => current);
    return this.snapshotOf({ ...transaction.toHead(), version: transaction.version });
  }

  /** Works on a committed snapshot, and on a newer one if a collection takes its files away. */
  async readCommitted<T>(work: (snapshot: Snapshot) => Promise<T>): Promise<T> {
    const commitSnapshot = (): Promise<Snapshot> => this.committedSnapshot();
    return retryIfCollected(await commitSnapshot(), commitSnapshot, work);
  }

  snapshotOf(head: Head, gaps?: CatalogueGaps): Snapshot {
    return new Snapshot(head, this.#deps.reader, gaps);
  }

  async #commitAll(operations: readonly CatalogueOperation<unknown>[]): Promise<unknown[]> {
    const { register } = this.#deps;
    const { head, result } = await register.commit(this.#changeOf(operations));
    this.lastCommitted = head;
    try {
      for (
        let commits = 0;
        commits < MAX_MEMBERSHIP_COMMITS && register.isChangingMembers;
        commits++
      ) {
        await register.commit(this.#changeOf([]));
      }
    } catch {
      // The operations are committed, and the next commit goes on with the change of members.
    }
    return result;
  }

  #changeOf(operations: readonly CatalogueOperation<unknown>[]): Change<unknown[]> {
    return {
      authorize: (head) => this.#deps.requireWriter(head),
      apply: async (head, version) => {
        const transaction = new Transaction(head, version, this.#deps.reader);
        const result = [];
        for (const operation of operations) result.push(await operation(transaction));
        return { head: transaction.toHead(), result };
      },
    };
  }
}
