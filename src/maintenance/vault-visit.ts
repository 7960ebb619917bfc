import type { FileSelection } from '../api/health.js';
import type { Waybill } from '../api/waybill.js';
import type { FileHealth, FileOutcome, HeadHealth, HeadOutcome } from '../health/results.js';
import { syncJournal } from '../vault/files/journal-files.js';
import type { HeadUpkeep } from '../vault/head/head-upkeep.js';
import { listVaults } from '../vault/keys/attachments.js';
import { recordLastCheck } from '../vault/last-check.js';
import { openVaultParts, type VaultParts } from '../vault/vault-parts.js';
import { problemOf, unknownFiles, type SourceFile } from './file-source.js';
import { JournalSource } from './sources/journal-source.js';
import { VaultSource } from './sources/vault-source.js';
import type { Sweep } from './sweep.js';

/** One vault's part in a sweep: its head, its files, and the verdict that `status` then shows. */
export class VaultVisit {
  readonly name: string;
  readonly #parts: VaultParts;
  readonly #sweep: Sweep;
  #isHealthy = true;

  constructor(parts: VaultParts, sweep: Sweep) {
    this.name = parts.context.name;
    this.#parts = parts;
    this.#sweep = sweep;
  }

  async tendHead(work: (head: HeadUpkeep) => Promise<HeadHealth>): Promise<HeadOutcome> {
    const { runtime, signal } = this.#sweep;
    try {
      const result = await runtime.run(() => work(this.#parts.head), signal);
      this.#isHealthy &&= result.healthy;
      return { vault: this.name, result, error: null };
    } catch (thrown) {
      signal.throwIfAborted();
      this.#isHealthy = false;
      return { vault: this.name, result: null, error: problemOf(thrown) };
    }
  }

  /** It brings the journal up to date with the vault. A sweep that verifies trusts no earlier read. */
  async findFiles(): Promise<VaultSource> {
    const { context } = this.#parts;
    const { runtime, session, signal } = this.#sweep;
    const options = { mayRecall: session.depth !== 'content', signal };
    try {
      const needed = await runtime.run(() => syncJournal(context, options), signal);
      return new VaultSource(context, needed, signal);
    } catch (error) {
      this.#isHealthy &&= signal.aborted;
      throw error;
    }
  }

  note({ vault, result }: FileOutcome<FileHealth>): void {
    if (vault === this.name) this.#isHealthy &&= result?.healthy === true;
  }

  /** Trouble is recorded by whatever finds it. Only a whole check can record that there is none. */
  async recordVerdict({ isWholeCheck }: { readonly isWholeCheck: boolean }): Promise<void> {
    const { context } = this.#parts;
    if (context.runtime.scope.signal.aborted) return;
    if (isWholeCheck || !this.#isHealthy) await recordLastCheck(context, this.#isHealthy);
  }
}

/** The journal's files and every vault's, with an entry for each vault that cannot be read. */
export async function findHomeFiles(
  { runtime, signal }: Sweep,
  vaults: readonly VaultVisit[],
): Promise<{ source: JournalSource; unread: SourceFile[] }> {
  const sources = [];
  const unread = [];
  for (const vault of vaults) {
    try {
      sources.push(await vault.findFiles());
    } catch (thrown) {
      signal.throwIfAborted();
      unread.push({ ...unknownFiles(`${vault.name}:`, thrown), vault: vault.name });
    }
  }
  unread.push(...sources.flatMap((source) => source.unreadDirectories()));
  return { source: new JournalSource(await runtime.journal(), sources, signal), unread };
}

/** It asks no server. */
export async function visitVaults(
  waybill: Waybill,
  sweep: Sweep,
  selection: FileSelection,
): Promise<VaultVisit[]> {
  if (selection !== 'all' && 'tree' in selection) return [];
  sweep.runtime.services.grid.requireServers();
  const names = selection === 'all' ? await listVaults(waybill) : [selection.vault];
  const opened = await Promise.all(names.map((name) => openVaultParts(waybill, name)));
  return opened.map((parts) => new VaultVisit(parts, sweep));
}
