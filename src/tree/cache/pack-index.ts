import pMap from 'p-map';
import type { CacheReview } from './cache-review.js';
import type { Confirmer } from './confirmer.js';
import type { ContentStore, RecordedResult } from '../store/content-store.js';
import type { FileCache, CachedFile } from './file-cache.js';
import type { StoreResult } from '../results.js';

/** A pack is replaced when less than this part of its content is still in the tree. */
const MIN_LIVE_FRACTION = 0.5;
const CONFIRM_CONCURRENCY = 8;

/** Files and directories have separate packs, because directories are replaced far more often. */
export type PackKind = 'files' | 'directories';

/** The packs that earlier runs of a tree stored, and which of them this run can rely on. */
export class PackIndex {
  readonly #records: FileCache;
  readonly #candidates = new Map<string, CachedFile>();
  readonly #usable = new Map<string, StoreResult>();

  /** The records are keyed by pack id. A stamp is the pack's kind and the size of its content. */
  constructor(records: FileCache) {
    this.#records = records;
  }

  /** Drops the packs that are mostly dead, and tells the confirmer of the others. */
  async load({ liveBytes, hasChanges }: CacheReview, confirmer: Confirmer): Promise<void> {
    for await (const page of this.#records.pages()) {
      const kept = [];
      for (const [id, record] of page) {
        if ('packId' in record || record.happiness === null) continue;
        const [kind, contentBytes] = record.stamp.split(' ');
        const isSparse = (liveBytes.get(id) ?? 0) < Number(contentBytes) * MIN_LIVE_FRACTION;
        // Which directories are dead shows only after a run. An unchanged tree must keep its cap,
        // so a sparse pack of directories waits for the next change.
        if (isSparse && (kind === 'files' || hasChanges)) {
          if (!liveBytes.has(id)) this.#records.set(id, null);
          continue;
        }
        this.#candidates.set(id, record);
        kept.push({ ...record, happiness: record.happiness });
      }
      await confirmer.consider(kept);
    }
  }

  /** Asks the servers about each pack that the run cannot take on trust. */
  async confirm(store: ContentStore): Promise<void> {
    const confirmOne = async ([id, record]: [string, CachedFile]): Promise<void> => {
      const reused = await store.reuse(record);
      if (reused) this.#usable.set(id, reused.result);
      if (reused?.record) this.#records.set(id, { ...reused.record, stamp: record.stamp });
    };
    await pMap(this.#candidates, confirmOne, { concurrency: CONFIRM_CONCURRENCY });
    await this.#records.save();
  }

  /** An earlier run's pack, unless its members must be stored again. */
  usable(id: string): StoreResult | undefined {
    return this.#usable.get(id);
  }

  /** Records a pack that the servers have just confirmed. */
  add(id: string, kind: PackKind, contentBytes: number, { record }: RecordedResult): Promise<void> {
    if (record) this.#records.set(id, { ...record, stamp: `${kind} ${contentBytes}` });
    return this.#records.save();
  }
}
