import pMap from 'p-map';
import type { GridClient } from '../../health/grid-client.js';
import type { GridServer } from '../../storage/grid-server.js';
import type { CondemnedFile } from '../catalogue/file-table.js';
import type { VaultContext } from '../context.js';
import type { GcResult } from '../results.js';

const FILE_CONCURRENCY = 16;

export type SizedFile = readonly [storageIndex: string, record: Pick<CondemnedFile, 'storedBytes'>];

/** Deletes the shares of files, records each request, and counts what that frees. */
export class ShareDeleter {
  readonly #context: VaultContext;
  readonly #isDryRun: boolean;
  readonly #missed = new Set<string>();
  readonly #totals = { freedBytes: 0, releasedBytes: 0, pendingBytes: 0, files: 0 };

  /** A dry run only lists and counts. */
  constructor(context: VaultContext, isDryRun: boolean) {
    this.#context = context;
    this.#isDryRun = isDryRun;
  }

  get result(): GcResult {
    return { ...this.#totals, missedServers: [...this.#missed].sort() };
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
    await this.#context.log.add(
      result.answer.shares.map(({ storageIndex, share }) => {
        const message = `The partial share ${share} is deleted.`;
        return { type: 'deleted', storageIndex, server, message };
      }),
    );
    return true;
  }

  async #deleteShares(
    client: GridClient,
    { id: server, storage }: GridServer,
    [storageIndex, { storedBytes }]: SizedFile,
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
    if (!listing.ok) {
      return deleteShare ? miss(Math.round(storedBytes / client.grid.servers.length)) : 'empty';
    }
    const { shares, lengths } = listing.answer;
    for (const [index, share] of shares.entries()) {
      const bytes = lengths?.[index] ?? usualBytes;
      if (deleteShare && !this.#isDryRun) {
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
}
