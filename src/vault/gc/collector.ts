/*
 * A collection marks the files that names reach in one committed head, and condemns the others in
 * later commits. Such a commit spares a file that was claimed or named since that head, and is void
 * if a tree was named since. Only a condemned file's shares are deleted.
 */
import { inBatches } from '../../base/arrays.js';
import { formatDuration } from '../../base/format-text.js';
import { WaybillError } from '../../errors.js';
import type { CatalogueOperation } from '../catalogue/catalogue.js';
import { condemnFile, findVaultFile } from '../catalogue/file-table.js';
import { nameHistories } from '../catalogue/names.js';
import type { Snapshot } from '../catalogue/snapshot.js';
import type { VaultContext } from '../context.js';
import { historyStartOf } from '../read/history-start.js';
import type { GcResult } from '../results.js';
import type { VaultParts } from '../vault-parts.js';
import { GracePeriod } from './grace-period.js';
import { markFiles, type Mark } from './mark.js';
import { repackVault } from './repack.js';
import { findSparsePacks } from './sparse-packs.js';
import { Sweeper } from './sweeper.js';

const CHANGES_PER_COMMIT = 1024;
/** A mark is repeated when a tree is named meanwhile, or when it has replaced segments. */
const MAX_PASSES = 10;

export interface CollectorDeps {
  readonly parts: VaultParts;
  readonly graceMs: number;
  readonly repack: boolean;
  readonly signal: AbortSignal;
}

/** One run of `gc`. */
export class Collector {
  readonly #deps: CollectorDeps;
  readonly #context: VaultContext;
  readonly #now: number;
  #droppedEntries = 0;

  constructor(deps: CollectorDeps) {
    this.#deps = deps;
    this.#context = deps.parts.context;
    this.#now = this.#context.clock.now();
  }

  /** Says what `run` would do, and changes nothing. */
  preview(): Promise<GcResult> {
    const { parts, repack, signal } = this.#deps;
    return this.#context.catalogue.read(async (snapshot, doubt) => {
      if (doubt) throw doubt;
      const grace = this.#graceOf(snapshot);
      const { garbage, pendingBytes } = await markFiles(parts, snapshot, grace, signal);
      const sweeper = new Sweeper(this.#context, signal, { isDryRun: true });
      await sweeper.preview(snapshot, garbage);
      const sparse = repack
        ? await findSparsePacks(this.#context, snapshot, grace, signal)
        : undefined;
      return { ...sweeper.result(pendingBytes), repackedPacks: sparse?.size ?? 0 };
    });
  }

  async run(): Promise<GcResult> {
    const { parts, repack, signal } = this.#deps;
    const context = this.#context;
    const sweeper = new Sweeper(context, signal);
    // Collecting comes first, because it makes room for the new packs.
    let pendingBytes = await this.#collect(sweeper);
    const graceOf = (snapshot: Snapshot): GracePeriod => this.#graceOf(snapshot);
    const repackedPacks = repack ? await repackVault(parts, graceOf, signal) : 0;
    if (repackedPacks > 0) pendingBytes = await this.#collect(sweeper);
    await sweeper.sweepForgotten();
    await sweeper.recordRefusals();
    await context.servers.reserves.ensure(0);
    await context.log.dropOldHeads();
    return { ...sweeper.result(pendingBytes), repackedPacks };
  }

  /** Resolves to the bytes that are pending. */
  async #collect(sweeper: Sweeper): Promise<number> {
    for (let pass = 1; ; pass++) {
      const pendingBytes = await this.#context.catalogue.readCommitted((snapshot) =>
        this.#runPass(snapshot, sweeper, pass === MAX_PASSES),
      );
      if (pendingBytes !== undefined) return pendingBytes;
    }
  }

  /** Resolves to the bytes that are pending, or to undefined if another pass is due. */
  async #runPass(
    snapshot: Snapshot,
    sweeper: Sweeper,
    isLast: boolean,
  ): Promise<number | undefined> {
    const { parts, signal } = this.#deps;
    const grace = this.#graceOf(snapshot);
    const { garbage, pendingBytes } = await markFiles(parts, snapshot, grace, signal);
    await this.#dropExpiredVersions(snapshot, grace);
    if (!(await this.#condemn(garbage, snapshot))) {
      if (!isLast) return undefined;
      throw new WaybillError(
        'UPLOAD_BUSY',
        'Trees keep being added to this vault. Run gc again later.',
      );
    }
    await sweeper.sweep(await this.#context.catalogue.committedSnapshot());
    const hasNewGarbage = await parts.compactor.shrink(this.#droppedEntries);
    this.#droppedEntries = 0;
    return hasNewGarbage && !isLast ? undefined : pendingBytes;
  }

  #graceOf({ head }: Snapshot): GracePeriod {
    return new GracePeriod(this.#deps.graceMs, this.#now, head);
  }

  /** The oldest go first, so that no old object is ever left as the newest of its name. */
  async #dropExpiredVersions(snapshot: Snapshot, grace: GracePeriod): Promise<void> {
    const keys: string[] = [];
    let historyStart = await historyStartOf(snapshot, this.#now);
    const dropSome = async (): Promise<void> => {
      const batch = keys.splice(0, CHANGES_PER_COMMIT);
      this.#droppedEntries += batch.length;
      await this.#commit((transaction) => {
        for (const key of batch) transaction.set(key, null);
        transaction.historyStart = Math.max(transaction.historyStart ?? 0, historyStart);
      });
    };
    for await (const histories of nameHistories(snapshot)) {
      for (const history of histories) {
        const kept = grace.keptCount(history);
        if (kept === history.length) continue;
        // The newest version that goes ended when the next began. A deletion ends nothing itself.
        historyStart = Math.max(historyStart, history[Math.max(0, kept - 1)]?.time ?? 0);
        for (const { key } of history.slice(kept).reverse()) keys.push(key);
      }
      while (keys.length >= CHANGES_PER_COMMIT) await dropSome();
    }
    if (keys.length > 0 || snapshot.head.historyStart === null) await dropSome();
  }

  /** Resolves to false if the mark is out of date. */
  async #condemn(garbage: Mark['garbage'], { head: marked }: Snapshot): Promise<boolean> {
    const context = this.#context;
    const { graceMs } = this.#deps;
    for (const batch of inBatches([...garbage.keys()], CHANGES_PER_COMMIT / 4)) {
      const condemned = await this.#commit(async (transaction) => {
        if (transaction.treeVersion > marked.version) return null;
        const done = [];
        for (const storageIndex of batch) {
          const file = await findVaultFile(transaction, storageIndex);
          if (!file || file.version > marked.version) continue;
          condemnFile(transaction, storageIndex, file, this.#now);
          done.push(storageIndex);
        }
        return done;
      });
      if (!condemned) return false;
      this.#droppedEntries += 2 * condemned.length;
      const message =
        `gc found that no name reached it in version ${marked.version}, or had for the grace ` +
        `period of ${formatDuration(graceMs)}.`;
      await context.log.addDurably(
        condemned.map((storageIndex) => ({ type: 'condemn', storageIndex, message })),
      );
    }
    return true;
  }

  async #commit<Result>(operation: CatalogueOperation<Result>): Promise<Result> {
    const { parts, signal } = this.#deps;
    signal.throwIfAborted();
    const result = await this.#context.catalogue.commit(operation);
    await parts.compactor.compactIfDue();
    return result;
  }
}
