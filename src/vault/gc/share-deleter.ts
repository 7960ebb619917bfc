import pMap from 'p-map';
import { storageIndexOfCap } from '../../format/cap.js';
import type { GridClient, ServerResult } from '../../health/grid-client.js';
import type { GridServer } from '../../storage/grid-server.js';
import type { Deleted } from '../../storage/storage-server.js';
import type { CondemnedFile } from '../catalogue/file-table.js';
import type { VaultContext } from '../context.js';
import type { GcResult } from '../results.js';

const FILE_CONCURRENCY = 16;

export type SizedFile = readonly [
  storageIndex: string,
  record: Pick<CondemnedFile, 'storedBytes' | 'isCatalogue'>,
];

export type DeletionTotals = Omit<GcResult, 'repackedPacks'>;

/** Deletes the shares of files, records each request, and counts what that frees. */
export class ShareDeleter {
  readonly #context: VaultContext;
  readonly #isDryRun: boolean;
  readonly #missed = new Set<string>();
  readonly #refusals = new Map<GridServer, string>();
  readonly #totals = { freedBytes: 0, releasedBytes: 0, hiddenBytes: 0, pendingBytes: 0, files: 0 };

  /** A dry run only lists and counts. */
  constructor(context: VaultContext, isDryRun: boolean) {
    this.#context = context;
    this.#isDryRun = isDryRun;
  }

  get result(): DeletionTotals {
    return { ...this.#totals, missedServers: [...this.#missed].sort() };
  }

  /** Lets checks tell of the servers that refuse deletions, until a collection clears them. */
  async recordRefusals(): Promise<void> {
    const { refusals, runtime } = this.#context;
    for (const server of runtime.services.grid.servers) {
      const refusal = this.#refusals.get(server) ?? null;
      if (refusal === null && this.#missed.has(server.id)) continue;
      await refusals.set('shares', server, refusal);
    }
  }

  /** Resolves, for each file, to whether every server has answered and has deleted what it can. */
  async delete(
    client: GridClient,
    servers: readonly GridServer[],
    files: readonly SizedFile[],
  ): Promise<boolean[]> {
    // Partial shares go first, so that one which is completed meanwhile is still found.
    const answered = await Promise.all(
      servers.map((server) => this.#deletePartials(client, server, files)),
    );
    const deleteFile = async (file: SizedFile): Promise<boolean> => {
      const outcomes = await Promise.all(
        servers.map((server) => this.#deleteShares(client, server, file)),
      );
      if (outcomes.includes('cleared')) this.#totals.files++;
      return !outcomes.includes('missed') && !answered.includes(false);
    };
    return pMap(files, deleteFile, { concurrency: FILE_CONCURRENCY });
  }

  /** Resolves to false if the server may still have some. */
  async #deletePartials(
    client: GridClient,
    { id: server, storage }: GridServer,
    files: readonly SizedFile[],
  ): Promise<boolean> {
    const deletePartials = storage.deletePartials?.bind(storage);
    if (!deletePartials || this.#isDryRun || files.length === 0) return true;
    const storageIndexes = files.map(([storageIndex]) => storageIndex);
    const result = await client.ask(server, (call) => deletePartials(storageIndexes, call));
    if (!result.ok) {
      this.#missed.add(server);
      return false;
    }
    this.#totals.freedBytes += result.answer.bytes;
    await this.#context.log.addDurably(
      result.answer.shares.map(({ storageIndex, share }) => {
        const message = `The partial share ${share} is deleted.`;
        return { type: 'deleted', storageIndex, server, message };
      }),
    );
    return true;
  }

  async #deleteShares(
    client: GridClient,
    member: GridServer,
    file: SizedFile,
  ): Promise<'empty' | 'cleared' | 'missed'> {
    const { id: server, storage } = member;
    const [storageIndex, { storedBytes }] = file;
    const { log, waybill } = this.#context;
    const usualBytes = Math.round(storedBytes / waybill.terms.total);
    const miss = (bytes: number): 'missed' => {
      this.#missed.add(server);
      this.#totals.pendingBytes += bytes;
      return 'missed';
    };
    const listing = await client.ask(server, (call) => storage.list(storageIndex, call));
    const deleteShare = storage.deleteShare?.bind(storage);
    if (!listing.ok) {
      return deleteShare ? miss(Math.round(storedBytes / client.grid.servers.length)) : 'empty';
    }
    const { shares, lengths } = listing.answer;
    if (shares.length > 0 && this.#mayNeed(member, file)) {
      this.#totals.pendingBytes += usualBytes;
      return 'missed';
    }
    for (const [index, share] of shares.entries()) {
      const bytes = lengths?.[index] ?? usualBytes;
      if (!deleteShare) this.#totals.releasedBytes += bytes;
      else if (this.#isDryRun) this.#totals.freedBytes += bytes;
      else {
        await log.addDurably([
          { type: 'delete', storageIndex, server, message: `gc asks to delete share ${share}.` },
        ]);
        const result = await client.ask(server, (call) =>
          deleteShare({ storageIndex, share }, call),
        );
        log.add({
          type: 'deleted',
          storageIndex,
          server,
          message: describeDeletion(share, result),
        });
        if (!result.ok && result.isRefusal) this.#refusals.set(member, result.message);
        if (!result.ok) return miss(bytes);
        this.#totals[result.answer.hidden ? 'hiddenBytes' : 'freedBytes'] += bytes;
      }
    }
    return shares.length > 0 ? 'cleared' : 'empty';
  }

  /** Whether a server may still have an old head that needs this file of the catalogue. */
  #mayNeed(server: GridServer, [storageIndex, { isCatalogue }]: SizedFile): boolean {
    if (this.#isDryRun || !server.storage.vaultRecords) return false;
    const pruned = this.#context.register.pruned.find((one) => one.server === server);
    if (!pruned) return isCatalogue === true;
    return pruned.keptSegments.some(({ cap }) => storageIndexOfCap(cap) === storageIndex);
  }
}

function describeDeletion(share: number, result: ServerResult<Deleted>): string {
  if (!result.ok) return `Share ${share} is kept: ${result.message}`;
  return `Share ${share} is ${result.answer.hidden ? 'hidden, and kept as an old version' : 'deleted'}.`;
}
