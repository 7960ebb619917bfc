import { batchCalls } from '../../base/batch-calls.js';
import type { WaybillError } from '../../errors.js';
import type { Change, HeadReading, HeadRegister } from '../head/head-register.js';
import type { Head } from '../head/head.js';
import { retryIfCollected } from '../head/retry-if-collected.js';
import type { CatalogueReader } from './segment.js';
import { Snapshot } from './snapshot.js';
import { Transaction } from './transaction.js';

/** An operation is run again after a conflict, so it must change nothing but its transaction. */
export type CatalogueOperation<Result> = (transaction: Transaction) => Result | Promise<Result>;

const MAX_OPERATIONS_PER_COMMIT = 8192;
/** A change of members takes two commits, and one more if another process began it. */
const MAX_MEMBERSHIP_COMMITS = 3;
const ONE_AT_A_TIME = { maxBytes: Infinity, concurrency: 1, bytesOf: () => 0 };

export interface CatalogueDeps {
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
      const reading = await this.#deps.register.read();
      return callers.map(() => reading);
    },
    { ...ONE_AT_A_TIME, maxItems: Infinity },
  );
  readonly #enqueue = batchCalls(
    (operations: CatalogueOperation<unknown>[]) => this.#commitAll(operations),
    {
      ...ONE_AT_A_TIME,
      maxItems: MAX_OPERATIONS_PER_COMMIT,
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
    reading: HeadReading,
    work: (snapshot: Snapshot, doubt: WaybillError | null) => Promise<T>,
    isPartial?: (result: T) => boolean,
  ): Promise<T> {
    const readNewest = (): Promise<HeadReading> => this.readHead();
    const workOn = ({ head, doubt }: HeadReading): Promise<T> => work(this.snapshotOf(head), doubt);
    return retryIfCollected(reading, readNewest, workOn, isPartial);
  }

  /** Runs an operation in the next commit, which it shares with all that are waiting. */
  commit<Result>(operation: CatalogueOperation<Result>): Promise<Result>;
  commit(operation: CatalogueOperation<unknown>): Promise<unknown> {
    return this.#enqueue(operation);
  }

  /** A snapshot that is certain to last. One that was only read may show a commit that then fails. */
  async committedSnapshot(): Promise<Snapshot> {
    const transaction = await this.commit((current) => current);
    return this.snapshotOf({ ...transaction.toHead(), version: transaction.version });
  }

  snapshotOf(head: Head): Snapshot {
    return new Snapshot(head, this.#deps.reader);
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
