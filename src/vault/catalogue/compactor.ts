import { storageIndexOfCap } from '../../format/cap.js';
import type { VaultContext } from '../context.js';
import type { Entry, Head, Segment } from '../head/head.js';
import type { VaultUploader } from '../put/vault-uploader.js';
import { findVaultFile, releaseFile } from './file-table.js';
import { SegmentEncoder } from './segment.js';
import type { Snapshot } from './snapshot.js';
import type { Transaction } from './transaction.js';

/** Limits on the entries in a head's tail. Tests lower them. */
export const TAIL_LIMITS = {
  /** With this many, they are moved to a segment. */
  flush: 256,
  /** With this many, new names wait for that. */
  wait: 4096,
};
/** A new segment takes in each older one that has at most this many times its entries. */
const MERGE_FACTOR = 2;
const RETRY_MS = 60_000;

/** Keeps the head small and the segments few. */
export class Compactor {
  readonly #context: VaultContext;
  readonly #uploader: VaultUploader;
  #running: Promise<void> | undefined;
  #failedAt = -Infinity;

  constructor(context: VaultContext, uploader: VaultUploader) {
    this.#context = context;
    this.#uploader = uploader;
  }

  /** Call this after a commit. It never rejects, because the head holds the changes either way. */
  async compactIfDue(): Promise<void> {
    const { catalogue, clock } = this.#context;
    const head = catalogue.lastCommitted;
    if (this.#running || !head || head.tail.length < TAIL_LIMITS.flush) return;
    if (clock.now() - this.#failedAt < RETRY_MS) return;
    await this.#run(() => this.#merge(catalogue.snapshotOf(head), segmentsToMerge(head)));
  }

  /** Call this before a commit that adds to the tail. An upload must not, or none could flush it. */
  async waitForRoom(): Promise<void> {
    const { catalogue } = this.#context;
    while (this.#running && (catalogue.lastCommitted?.tail.length ?? 0) >= TAIL_LIMITS.wait) {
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
      const entries = await entriesIfFew(snapshot);
      const storedEntries = segments.reduce((sum, segment) => sum + segment.entries, 0);
      if (entries) await this.#inline(snapshot.head, entries);
      else if (droppedEntries * 4 > storedEntries) await this.#merge(snapshot, segments);
    });
    return segments.length > 0 && !isSame(segments, catalogue.lastCommitted?.segments ?? segments);
  }

  #run(work: () => Promise<void>): Promise<void> {
    return (this.#running = work()
      .catch(() => {
        this.#failedAt = this.#context.clock.now();
      })
      .finally(() => (this.#running = undefined)));
  }

  /** Replaces the newest segments and the tail of a committed head with one segment. */
  async #merge(snapshot: Snapshot, replaced: readonly Segment[]): Promise<void> {
    const { catalogue, name } = this.#context;
    const { segments, version } = snapshot.head;
    const isWhole = replaced.length === segments.length;
    const encoder = new SegmentEncoder();
    const { stored } = await this.#uploader.start({
      stream: encoder.encode(isWhole ? snapshot.scan('') : snapshot.merge(replaced)),
      label: `${name}: (catalogue)`,
      segmentSize: this.#uploader.smallSegmentSize,
      patient: false,
    });
    const { cap, storageIndex } = await stored;
    const claim = await this.#uploader.newClaim();
    await catalogue.commit(async (tx) => {
      const isAlive = storageIndex === null || (await releaseFile(tx, storageIndex, claim));
      if (!isAlive || tx.layoutVersion !== snapshot.head.layoutVersion) return;
      await this.#retire(tx, replaced);
      const { indexOffset, entries } = encoder;
      tx.setSegments([
        ...segments.slice(0, segments.length - replaced.length),
        { cap, indexOffset, entries },
      ]);
      tx.trimTail(version);
    });
  }

  /** `entries` are all that the head had. */
  async #inline(head: Head, entries: readonly Entry[]): Promise<void> {
    await this.#context.catalogue.commit(async (tx) => {
      if (tx.layoutVersion !== head.layoutVersion) return;
      for (const [key, value] of entries) tx.addOlder(key, value);
      await this.#retire(tx, head.segments);
      tx.setSegments([]);
      tx.dropDeletions();
    });
  }

  /** Starts the grace period of segments, which readers may still be using. */
  async #retire(transaction: Transaction, segments: readonly Segment[]): Promise<void> {
    const claim = await this.#uploader.newClaim();
    for (const storageIndex of segments.flatMap(({ cap }) => storageIndexOfCap(cap) ?? [])) {
      if (await findVaultFile(transaction, storageIndex)) {
        await releaseFile(transaction, storageIndex, claim);
      }
    }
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

async function entriesIfFew(snapshot: Snapshot): Promise<Entry[] | undefined> {
  const entries = [];
  for await (const page of snapshot.scan('')) {
    if (entries.push(...page) > TAIL_LIMITS.flush / 2) return undefined;
  }
  return entries;
}

function isSame(a: readonly Segment[], b: readonly Segment[]): boolean {
  return JSON.stringify(a) === JSON.stringify(b);
}
