/*
 * A collection marks the files that names reach in one committed head, and condemns the others in
 * later commits. Such a commit spares a file that was claimed or named since that head, and is void
 * if a tree was named since. Only a condemned file's shares are deleted.
 */
import { inBatches } from '../../base/arrays.js';
import { formatDuration } from '../../base/format-text.js';
import { WaybillError } from '../../errors.js';
import type { CatalogueOperation } from '../catalogue/catalogue.js';
import type { Compactor } from '../catalogue/compactor.js';
import { condemnFile, findVaultFile, liveFiles, type VaultFile } from '../catalogue/file-table.js';
import { nameHistories, type NameVersion } from '../catalogue/names.js';
import type { Snapshot } from '../catalogue/snapshot.js';
import type { VaultContext } from '../context.js';
import { reachCurrentNames } from '../files/needed-files.js';
import { requireAllRead } from '../files/reachable-files.js';
import { retryIfCollected } from '../head/retry-if-collected.js';
import type { VaultUploader } from '../put/vault-uploader.js';
import type { GcResult } from '../results.js';
import { Sweeper } from './sweeper.js';

const CHANGES_PER_COMMIT = 1024;
/** A mark is repeated when a tree is named meanwhile, or when it has replaced segments. */
const MAX_PASSES = 10;

export interface CollectorDeps {
  readonly context: VaultContext;
  readonly uploader: VaultUploader;
  readonly compactor: Compactor;
  readonly graceMs: number;
  readonly signal: AbortSignal;
}

/** What one mark found. */
interface Mark {
  /** By storage index. */
  readonly garbage: ReadonlyMap<string, VaultFile>;
  readonly pendingBytes: number;
}

/** One run of `gc`. */
export class Collector {
  readonly #deps: CollectorDeps;
  readonly #now: number;
  #droppedEntries = 0;

  constructor(deps: CollectorDeps) {
    this.#deps = deps;
    this.#now = deps.context.clock.now();
  }

  /** Says what `run` would do, and changes nothing. */
  preview(): Promise<GcResult> {
    const { context, signal } = this.#deps;
    return context.catalogue.read(async (snapshot, doubt) => {
      if (doubt) throw doubt;
      const { garbage, pendingBytes } = await this.#mark(snapshot);
      const sweeper = new Sweeper(context, signal, { isDryRun: true });
      await sweeper.preview(snapshot, garbage);
      return sweeper.result(pendingBytes);
    });
  }

  async run(): Promise<GcResult> {
    const { context, signal } = this.#deps;
    const { catalogue } = context;
    const sweeper = new Sweeper(context, signal);
    const commitSnapshot = (): Promise<Snapshot> => catalogue.committedSnapshot();
    for (let pass = 1; ; pass++) {
      const pendingBytes = await retryIfCollected(
        await commitSnapshot(),
        commitSnapshot,
        (snapshot) => this.#runPass(snapshot, sweeper, pass === MAX_PASSES),
      );
      if (pendingBytes === undefined) continue;
      await sweeper.sweepForgotten();
      await context.log.dropOldHeads();
      return sweeper.result(pendingBytes);
    }
  }

  /** Resolves to the bytes that are pending, or to undefined if another pass is due. */
  async #runPass(
    snapshot: Snapshot,
    sweeper: Sweeper,
    isLast: boolean,
  ): Promise<number | undefined> {
    const { context, compactor } = this.#deps;
    const { garbage, pendingBytes } = await this.#mark(snapshot);
    await this.#dropExpiredVersions(snapshot);
    if (!(await this.#condemn(garbage, snapshot))) {
      if (!isLast) return undefined;
      throw new WaybillError(
        'UPLOAD_BUSY',
        'Trees keep being added to this vault. Run gc again later.',
      );
    }
    await sweeper.sweep(await context.catalogue.committedSnapshot());
    const hasNewGarbage = await compactor.shrink(this.#droppedEntries);
    this.#droppedEntries = 0;
    return hasNewGarbage && !isLast ? undefined : pendingBytes;
  }

  async #mark(snapshot: Snapshot): Promise<Mark> {
    const { context, signal } = this.#deps;
    const reached = await reachCurrentNames(context.waybill, snapshot, signal);
    const named = new Set(reached.files.keys());
    for await (const histories of nameHistories(snapshot)) {
      const recent = histories.flatMap((versions) =>
        versions.slice(1, this.#keptVersions(versions)),
      );
      await reached.addObjects(recent.flatMap(({ object }) => object ?? []));
    }
    requireAllRead(reached.unread, 'Nothing was deleted');

    const garbage = new Map<string, VaultFile>();
    let pendingBytes = 0;
    for await (const page of liveFiles(snapshot)) {
      for (const [storageIndex, file] of page) {
        if (named.has(storageIndex)) continue;
        if (reached.files.has(storageIndex) || (await this.#isInUse(file))) {
          pendingBytes += file.storedBytes;
        } else garbage.set(storageIndex, file);
      }
    }
    return { garbage, pendingBytes };
  }

  /** How many versions of a name, newest first, are current or were so during the grace period. */
  #keptVersions(versions: readonly NameVersion[]): number {
    // This version was current when the grace period began, and all older ones had ended by then.
    const oldestKept = versions.findIndex(({ time }) => this.#isPastGrace(time));
    if (oldestKept < 0) return versions.length;
    const isLongDeleted = oldestKept === 0 && versions[0]?.object === null;
    return isLongDeleted ? 0 : oldestKept + 1;
  }

  #isPastGrace(time: number): boolean {
    const { graceMs } = this.#deps;
    return graceMs === 0 || this.#now - time >= graceMs;
  }

  async #isInUse({ time, claims }: VaultFile): Promise<boolean> {
    if (!this.#isPastGrace(time)) return true;
    for (const claimant of claims) {
      if (await this.#deps.uploader.isActive({ claimant, time })) return true;
    }
    return false;
  }

  /** The oldest go first, so that no old object is ever left as the newest of its name. */
  async #dropExpiredVersions(snapshot: Snapshot): Promise<void> {
    const keys: string[] = [];
    const dropSome = async (): Promise<void> => {
      const batch = keys.splice(0, CHANGES_PER_COMMIT);
      this.#droppedEntries += batch.length;
      await this.#commit((transaction) => {
        for (const key of batch) transaction.set(key, null);
      });
    };
    for await (const histories of nameHistories(snapshot)) {
      for (const versions of histories) {
        for (const { key } of versions.slice(this.#keptVersions(versions)).reverse()) {
          keys.push(key);
        }
      }
      while (keys.length >= CHANGES_PER_COMMIT) await dropSome();
    }
    if (keys.length > 0) await dropSome();
  }

  /** Resolves to false if the mark is out of date. */
  async #condemn(garbage: Mark['garbage'], { head: marked }: Snapshot): Promise<boolean> {
    const { context, graceMs } = this.#deps;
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
      await context.log.add(
        condemned.map((storageIndex) => ({ type: 'condemn', storageIndex, message })),
      );
    }
    return true;
  }

  async #commit<Result>(operation: CatalogueOperation<Result>): Promise<Result> {
    const { context, compactor, signal } = this.#deps;
    signal.throwIfAborted();
    const result = await context.catalogue.commit(operation);
    await compactor.compactIfDue();
    return result;
  }
}
