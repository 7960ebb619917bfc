import { inBatches } from '../../base/arrays.js';
import { CancelScope } from '../../base/cancel-scope.js';
import { ignoreError } from '../../base/ignore-error.js';
import { pagesOf } from '../../base/pages.js';
import type { GridClient } from '../../health/grid-client.js';
import { UNFINISHED_STATES } from '../../machine/events.js';
import { openGridClient } from '../../runtime/open-grid-client.js';
import {
  condemnedFiles,
  findVaultFile,
  forgetFile,
  type CondemnedFile,
} from '../catalogue/file-table.js';
import type { Snapshot } from '../catalogue/snapshot.js';
import type { VaultContext } from '../context.js';
import { MAX_CLAIM_AGE_MS } from '../put/vault-uploader.js';
import { ShareDeleter, type DeletionTotals, type SizedFile } from './share-deleter.js';

/** A commit comes before each batch, so a home that has lost the vault stops within one. */
const FILES_PER_BATCH = 64;

/** Clears the servers of condemned files, in one run of `gc`. */
export class Sweeper {
  readonly #context: VaultContext;
  readonly #signal: AbortSignal;
  readonly #deleter: ShareDeleter;
  readonly #seen = new Set<string>();

  constructor(context: VaultContext, signal: AbortSignal, { isDryRun = false } = {}) {
    this.#context = context;
    this.#signal = signal;
    this.#deleter = new ShareDeleter(context, isDryRun);
  }

  /** The snapshot must be committed. A file is forgotten once every server is clear of it. */
  sweep(snapshot: Snapshot): Promise<void> {
    const { catalogue, clock, forgottenFiles } = this.#context;
    return this.#withClient(async (client) => {
      const files = await this.#unseen(snapshot);
      await this.#dropFromJournal(files);
      for (const batch of inBatches(files, FILES_PER_BATCH)) {
        await catalogue.commit(() => undefined);
        const areClear = await this.#deleter.delete(client, client.grid.servers, batch);
        // An upload that never finished may yet write a share, so its file is looked for again.
        const gone = batch.filter(
          ([, { wasClaimed, time }], index) =>
            areClear[index] && (!wasClaimed || this.#hasNoWriter(time)),
        );
        await forgottenFiles.setMany(gone.map(([storageIndex]) => [storageIndex, clock.now()]));
        await catalogue.commit((transaction) => {
          for (const [storageIndex] of gone) forgetFile(transaction, storageIndex);
        });
      }
    });
  }

  /**
   * Looks once more for the files that this home forgot a while ago. A repair makes no claim, since
   * any home may run one, so it can have written a share just after its file was deleted.
   */
  sweepForgotten(): Promise<void> {
    const { catalogue, forgottenFiles } = this.#context;
    return this.#withClient(async (client) => {
      const servers = client.grid.servers.filter(
        ({ storage }) => storage.deleteShare !== undefined,
      );
      for await (const page of pagesOf((after) => forgottenFiles.list({ after }))) {
        const due = page.filter(([, time]) => this.#hasNoWriter(Number(time)));
        for (const batch of inBatches(due, FILES_PER_BATCH)) {
          // A forced take-over may have gone back to a head in which a file is still alive.
          const files = await catalogue.commit(async (transaction) => {
            const dead: SizedFile[] = [];
            for (const [storageIndex] of batch) {
              if (!(await findVaultFile(transaction, storageIndex))) {
                dead.push([storageIndex, { storedBytes: 0 }]);
              }
            }
            return dead;
          });
          await this.#dropFromJournal(files);
          const areClear = await this.#deleter.delete(client, servers, files);
          const missed = files.filter((_, index) => !areClear[index]).map(([file]) => file);
          const done = batch.filter(([file]) => !missed.includes(file));
          await forgottenFiles.setMany(done.map(([file]) => [file, null]));
        }
      }
    });
  }

  /** For a dry run: asks the servers what they hold of the garbage and of the condemned files. */
  async preview(snapshot: Snapshot, garbage: Iterable<SizedFile>): Promise<void> {
    const files = [...garbage, ...(await this.#unseen(snapshot))];
    await this.#withClient((client) => this.#deleter.delete(client, client.grid.servers, files));
  }

  recordRefusals(): Promise<void> {
    return this.#deleter.recordRefusals();
  }

  result(pendingBytes: number): DeletionTotals {
    const { result } = this.#deleter;
    return { ...result, pendingBytes: result.pendingBytes + pendingBytes };
  }

  /** Whether every upload or repair that was running at that time has ended. */
  #hasNoWriter(time: number): boolean {
    return this.#context.clock.now() - time > MAX_CLAIM_AGE_MS;
  }

  async #unseen(snapshot: Snapshot): Promise<[string, CondemnedFile][]> {
    const files = [];
    for await (const page of condemnedFiles(snapshot)) {
      files.push(...page.filter(([storageIndex]) => !this.#seen.has(storageIndex)));
    }
    for (const [storageIndex] of files) this.#seen.add(storageIndex);
    return files;
  }

  /** Keeps this home from checking, repairing, renewing or resuming the files. */
  async #dropFromJournal(files: readonly SizedFile[]): Promise<void> {
    const { waybill, runtime } = this.#context;
    if (files.length === 0) return;
    const storageIndexes = files.map(([storageIndex]) => storageIndex);
    const journal = await runtime.journal();
    await journal.forgetFiles(storageIndexes);
    const condemned = new Set<string | null>(storageIndexes);
    for await (const { id, running, storageIndex } of waybill.uploads({
      states: UNFINISHED_STATES,
    })) {
      if (!running && condemned.has(storageIndex)) await waybill.cancel(id).catch(ignoreError);
    }
  }

  async #withClient<T>(work: (client: GridClient) => Promise<T>): Promise<T> {
    const scope = new CancelScope(this.#signal);
    try {
      return await work(openGridClient(this.#context.runtime, scope.signal));
    } finally {
      scope.cancel();
    }
  }
}
