import pMap from 'p-map';
import { HealthSessionImpl } from '../api/health-session.js';
import type { GridClient } from '../health/grid-client.js';
import { UNFINISHED_STATES } from '../index.js';
import type { GridServer } from '../storage/grid-server.js';
import type { VaultContext } from './context.js';
import { condemnedFiles, forgetFile, type CondemnedFile } from './file-table.js';
import type { GcResult } from './results.js';
import type { Snapshot } from './snapshot.js';
import { MAX_CLAIM_AGE_MS } from './vault-uploader.js';

/** A commit follows each batch, so a home that has lost the vault stops within one. */
const FILES_A_BATCH = 64;
const FILE_CONCURRENCY = 16;

type File = readonly [storageIndex: string, record: Pick<CondemnedFile, 'storedBytes'>];

/** Deletes the shares of condemned files, and counts what that frees. */
export class Sweeper {
  readonly #context: VaultContext;
  readonly #signal: AbortSignal;
  readonly #seen = new Set<string>();
  readonly #missed = new Set<string>();
  readonly #totals = { freedBytes: 0, releasedBytes: 0, pendingBytes: 0, files: 0 };

  constructor(context: VaultContext, signal: AbortSignal) {
    this.#context = context;
    this.#signal = signal;
  }

  /** The snapshot must be committed. A file is forgotten once every server is clear of it. */
  sweep(snapshot: Snapshot): Promise<void> {
    const { catalogue, clock } = this.#context;
    return this.#withClient(async (client) => {
      const files = await this.#unseen(snapshot);
      await this.#dropFromJournal(files.map(([storageIndex]) => storageIndex));
      while (files.length > 0) {
        const batch = files.splice(0, FILES_A_BATCH);
        await catalogue.commit(() => undefined);
        const areClear = await pMap(batch, (file) => this.#visit(client, file, false), {
          concurrency: FILE_CONCURRENCY,
        });
        // An upload that never finished may yet write a share, so its file is looked for again.
        const gone = batch.filter(
          ([, { wasClaimed, time }], index) =>
            areClear[index] && (!wasClaimed || clock.now() - time > MAX_CLAIM_AGE_MS),
        );
        await catalogue.commit((transaction) => {
          for (const [storageIndex] of gone) forgetFile(transaction, storageIndex);
        });
      }
    });
  }

  /** Asks the servers what they hold of the garbage and of the condemned files. */
  async preview(
    snapshot: Snapshot,
    garbage: Iterable<File>,
    pendingBytes: number,
  ): Promise<GcResult> {
    const files = [...garbage, ...(await this.#unseen(snapshot))];
    await this.#withClient((client) =>
      pMap(files, (file) => this.#visit(client, file, true), { concurrency: FILE_CONCURRENCY }),
    );
    return this.result(pendingBytes);
  }

  result(pendingBytes: number): GcResult {
    const totals = this.#totals;
    const missedServers = [...this.#missed].sort();
    return { ...totals, pendingBytes: totals.pendingBytes + pendingBytes, missedServers };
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
  async #dropFromJournal(storageIndexes: readonly string[]): Promise<void> {
    const { waybill, runtime } = this.#context;
    if (storageIndexes.length === 0) return;
    await (await runtime.journal()).forgetFiles(storageIndexes);
    const condemned = new Set<string | null>(storageIndexes);
    for await (const { id, running, storageIndex } of waybill.uploads({
      states: UNFINISHED_STATES,
    })) {
      if (!running && condemned.has(storageIndex)) await waybill.cancel(id).catch(() => undefined);
    }
  }

  /** Resolves to whether every server has answered, and has deleted what it can. */
  async #visit(client: GridClient, file: File, isDryRun: boolean): Promise<boolean> {
    const { servers } = client.grid;
    const outcomes = await Promise.all(
      servers.map((server) => this.#visitOn(client, server, file, isDryRun)),
    );
    if (outcomes.includes('cleared')) this.#totals.files++;
    return !outcomes.includes('missed');
  }

  async #visitOn(
    client: GridClient,
    { id: server, storage }: GridServer,
    [storageIndex, { storedBytes }]: File,
    isDryRun: boolean,
  ): Promise<'empty' | 'cleared' | 'missed'> {
    const { log, waybill } = this.#context;
    const usualBytes = Math.round(storedBytes / waybill.terms.total);
    const miss = (bytes: number): 'missed' => {
      this.#missed.add(server);
      this.#totals.pendingBytes += bytes;
      return 'missed';
    };
    const listing = await client.ask(server, (call) => storage.list(storageIndex, call));
    const deleteShare = storage.deleteShare?.bind(storage);
    if (!listing.ok)
      return deleteShare ? miss(Math.round(storedBytes / client.grid.servers.length)) : 'empty';
    const { shares, lengths } = listing.answer;
    for (const [index, share] of shares.entries()) {
      const bytes = lengths?.[index] ?? usualBytes;
      if (deleteShare && !isDryRun) {
        await log.add([
          { type: 'delete', storageIndex, server, message: `gc asks to delete share ${share}.` },
        ]);
        const result = await client.ask(server, (call) =>
          deleteShare({ storageIndex, share }, call),
        );
        const message = result.ok
          ? `Share ${share} is deleted.`
          : `Share ${share} is kept: ${result.message}`;
        await log.add([{ type: 'deleted', storageIndex, server, message }]);
        if (!result.ok) return miss(bytes);
      }
      this.#totals[deleteShare ? 'freedBytes' : 'releasedBytes'] += bytes;
    }
    return shares.length > 0 ? 'cleared' : 'empty';
  }

  async #withClient<T>(work: (client: GridClient) => Promise<T>): Promise<T> {
    const session = new HealthSessionImpl(this.#context.runtime, { signal: this.#signal });
    try {
      return await work(session.client);
    } finally {
      await session.close();
    }
  }
}
