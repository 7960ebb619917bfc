import { messageOf } from '../../errors.js';
import { storageIndexOfCap } from '../../format/cap.js';
import type { VaultLimits } from '../../runtime/vault-limits.js';
import type { VaultContext } from '../context.js';
import type { Entry, Head, Segment } from '../head/head.js';
import type { VaultUploader } from '../put/vault-uploader.js';
import { weightOf, weightOfTail } from './entry-weight.js';
import { releaseFile, touchFile } from './file-table.js';
import { repairSegments, spareShares } from './segment-copies.js';
import type { Snapshot } from './snapshot.js';
import type { Transaction } from './transaction.js';
import { isLackOfRoom } from './upload-segment.js';

/** A new segment takes in each older one that has at most this many times its entries. */
const MERGE_FACTOR = 2;
const RETRY_MS = 60_000;

/** Keeps the head small, the segments few, and a copy of each on every server. */
export class Compactor {
  readonly #context: VaultContext;
  readonly #uploader: VaultUploader;
  readonly #limits: VaultLimits;
  #running: Promise<void> | undefined;
  #failedAt = -Infinity;
  #filledAt = -Infinity;
  /** All changes of a commit ask about the same head. */
  #lastInOrder: Head | undefined;

  constructor(context: VaultContext, uploader: VaultUploader) {
    this.#context = context;
    this.#uploader = uploader;
    this.#limits = context.runtime.vaultLimits;
  }

  /** Call this after a commit. It never rejects, because the head holds the changes either way. */
  async compactIfDue(): Promise<void> {
    const { catalogue, clock, register } = this.#context;
    const head = catalogue.lastCommitted;
    if (this.#running || !head || head === this.#lastInOrder) return;
    if (clock.now() - this.#failedAt < RETRY_MS) return;
    const isAnyLacking = register.pruned.some(({ lacksCatalogue }) => lacksCatalogue);
    if (this.#firstWeakSegment(head) >= 0 || this.#isFull(head)) {
      await this.#run(() => this.#compact(catalogue.snapshotOf(head)));
    } else if (isAnyLacking && clock.now() - this.#filledAt >= RETRY_MS) {
      this.#filledAt = clock.now();
      await this.#run(() => repairSegments(this.#context, head.segments));
    } else {
      this.#lastInOrder = head;
    }
  }

  /** For a repair, after its commit: gives every server the whole catalogue. */
  async spreadCatalogue(): Promise<void> {
    while (this.#running) await this.#running;
    const { catalogue } = this.#context;
    const head = catalogue.lastCommitted;
    if (!head) return;
    await this.#run(() =>
      head.segments.every((segment) => spareShares(this.#context, segment) === 0)
        ? repairSegments(this.#context, head.segments)
        : this.#merge(catalogue.snapshotOf(head), head.segments),
    );
  }

  /** Call this before a commit that adds to the tail. An upload must not, or none could flush it. */
  async waitForRoom(): Promise<void> {
    const { catalogue } = this.#context;
    while (this.#running && weightOfTail(catalogue.lastCommitted) >= this.#limits.waitEntries) {
      await this.#running;
    }
  }

  /**
   * After a collection: moves a small catalogue back into the head, or rewrites a large one from
   * which this many entries were dropped. Resolves to whether any segment was replaced.
   */
  async shrink(droppedEntries: number): Promise<boolean> {
    while (this.#running) await this.#running;
    const { catalogue } = this.#context;
    const snapshot = await catalogue.committedSnapshot();
    const { segments } = snapshot.head;
    await this.#run(async () => {
      const entries = await this.#entriesIfFew(snapshot);
      const storedEntries = segments.reduce((sum, segment) => sum + segment.entries, 0);
      if (entries) await this.#inline(snapshot.head, entries);
      else if (droppedEntries * 4 > storedEntries) await this.#merge(snapshot, segments);
    });
    return segments.length > 0 && !isSame(segments, catalogue.lastCommitted?.segments ?? segments);
  }

  #run(work: () => Promise<void>): Promise<void> {
    this.#running = work()
      .catch((error: unknown) => {
        this.#failedAt = this.#context.clock.now();
        this.#logFailure(error);
      })
      .finally(() => (this.#running = undefined));
    return this.#running;
  }

  /** Where a merge fails, the tail alone may still be stored, so that the head does not fill up. */
  async #compact(snapshot: Snapshot): Promise<void> {
    const { head } = snapshot;
    const firstWeak = this.#firstWeakSegment(head);
    const replaced = firstWeak < 0 ? segmentsToMerge(head) : head.segments.slice(firstWeak);
    try {
      await this.#merge(snapshot, replaced);
    } catch (error) {
      const isPressing = weightOfTail(head) >= this.#limits.waitEntries / 2;
      if (!isPressing) throw error;
      this.#logFailure(error);
      if (isLackOfRoom(error)) await this.#context.servers.reserves.release();
      await this.#merge(snapshot, []);
    }
  }

  /** Replaces the newest segments and the tail of a committed head with one segment. */
  async #merge(snapshot: Snapshot, replaced: readonly Segment[]): Promise<void> {
    const { segments, version, layoutVersion } = snapshot.head;
    const isWhole = replaced.length === segments.length;
    const { segment, storageIndex } = await this.#uploader.storeSegment(
      isWhole ? snapshot.scan('') : snapshot.merge(replaced),
    );
    const claim = await this.#uploader.newClaim();
    await this.#context.catalogue.commit(async (transaction) => {
      const isAlive =
        storageIndex === null || (await releaseFile(transaction, storageIndex, claim));
      if (!isAlive || transaction.layoutVersion !== layoutVersion) return;
      await this.#retire(transaction, replaced);
      transaction.setSegments([...segments.slice(0, segments.length - replaced.length), segment]);
      transaction.trimTail(version);
    });
  }

  /** `entries` are all that the head had. */
  async #inline(head: Head, entries: readonly Entry[]): Promise<void> {
    await this.#context.catalogue.commit(async (transaction) => {
      if (transaction.layoutVersion !== head.layoutVersion) return;
      for (const [key, value] of entries) transaction.addOlder(key, value);
      await this.#retire(transaction, head.segments);
      transaction.setSegments([]);
      transaction.dropDeletions();
    });
  }

  async #retire(transaction: Transaction, segments: readonly Segment[]): Promise<void> {
    const time = this.#context.clock.now();
    for (const storageIndex of segments.flatMap(({ cap }) => storageIndexOfCap(cap) ?? [])) {
      await touchFile(transaction, storageIndex, { time, isCatalogue: true });
    }
  }

  async #entriesIfFew(snapshot: Snapshot): Promise<Entry[] | undefined> {
    const entries = [];
    for await (const page of snapshot.scan('')) {
      entries.push(...page);
      if (weightOf(entries) > this.#limits.flushEntries / 2) return undefined;
    }
    return entries;
  }

  #isFull(head: Head): boolean {
    return weightOfTail(head) >= this.#limits.flushEntries;
  }

  /** One with shares to spare is left for a repair, since another process may have more servers. */
  #firstWeakSegment({ segments }: Head): number {
    return segments.findIndex((segment) => spareShares(this.#context, segment) < 0);
  }

  #logFailure(error: unknown): void {
    this.#context.logFailure(`The catalogue was not stored anew: ${messageOf(error)}`);
  }
}

function segmentsToMerge({ segments, tail }: Head): Segment[] {
  const merged = [];
  let entries = tail.length;
  for (const segment of segments.toReversed()) {
    if (segment.entries > entries * MERGE_FACTOR) break;
    entries += segment.entries;
    merged.unshift(segment);
  }
  return merged;
}

function isSame(a: readonly Segment[], b: readonly Segment[]): boolean {
  return JSON.stringify(a) === JSON.stringify(b);
}
