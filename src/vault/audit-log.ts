import type { VaultEvent } from '../journal/runs/audit-entry.js';
import { readAuditPages } from '../journal/runs/read-runs.js';
import type { Runtime } from '../runtime/runtime.js';
import type { VaultLogEntry } from './results.js';

/** Entries about heads are many, so they are dropped after this long. Deletions are kept. */
const HEAD_ENTRY_LIFE_MS = 30 * 24 * 60 * 60_000;

type NewEntry = Omit<VaultLogEntry, 'time'> & Pick<VaultEvent, 'accepted'>;

/** The part of the audit that tells of one vault: the heads that were written, and what was deleted. */
export class AuditLog {
  readonly #runtime: Runtime;
  readonly #vault: { readonly id: string; readonly name: string };

  constructor(runtime: Runtime, vault: { readonly id: string; readonly name: string }) {
    this.#runtime = runtime;
    this.#vault = vault;
  }

  /** The entry is saved with its run. Nothing waits for that. */
  add({ type: event, ...fields }: NewEntry): void {
    const { runs, services } = this.#runtime;
    const time = services.clock.now();
    runs.current.addVaultEvent(this.#vault, { type: 'vault', time, event, ...fields });
  }

  /** Resolves once the entries are durable. */
  async addDurably(entries: readonly NewEntry[]): Promise<void> {
    const run = this.#runtime.runs.current;
    for (const entry of entries) this.add(entry);
    if (entries.length > 0) await run.save(await this.#runtime.journal());
  }

  /** Oldest first. */
  async *entries(): AsyncGenerator<VaultLogEntry, void> {
    const journal = await this.#runtime.auditedJournal();
    for await (const page of readAuditPages(journal, { vault: this.#vault.id })) {
      yield* page.flatMap((entry) => (entry.type === 'vault' ? [logEntryOf(entry)] : []));
    }
  }

  async dropOldHeads(): Promise<void> {
    const journal = await this.#runtime.auditedJournal();
    await journal.expireAudit(this.#runtime.services.clock.now() - HEAD_ENTRY_LIFE_MS);
  }
}

function logEntryOf({ time, event, storageIndex, server, message }: VaultEvent): VaultLogEntry {
  return {
    time,
    type: event,
    ...(storageIndex !== undefined && { storageIndex }),
    ...(server !== undefined && { server }),
    message,
  };
}
