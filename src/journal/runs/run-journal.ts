import type { ServerStats } from '../server-stats.js';
import type { AuditEntry, AuditEvent } from './audit-entry.js';
import type { RunRecord, StoredRun } from './run-record.js';

/** The part of the journal that keeps runs and their audit. */
export interface RunJournal {
  /** Creates or replaces a run's record, and adds what has happened since it was last saved. */
  saveRun(update: RunUpdate): Promise<void>;
  listRuns(query: RunQuery): Promise<StoredRun[]>;
  /** At most two runs whose ids start with a prefix. */
  findRuns(prefix: string): Promise<StoredRun[]>;
  /** A page of the audit, oldest first. */
  readAudit(query: AuditQuery): Promise<NumberedEntry[]>;
  /** Drops the entries from before a time that tell of heads which were written and deleted. */
  expireAudit(before: number): Promise<void>;
  /** How many uploads the servers have for a vault's objects that never got their names. */
  countUnnamed(): Promise<number>;
  /** Those of these uploads that wait for a name, or never got it. */
  findUnnamed(ids: readonly string[]): Promise<string[]>;
}

export interface RunUpdate {
  readonly record: RunRecord;
  readonly events: readonly PendingEvent[];
  /** What to add to the servers' statistics. The events of uploads add their own. */
  readonly stats: readonly ServerStats[];
  /** By upload id: false once it waits for a name, and true once it has one. */
  readonly names: readonly (readonly [upload: string, isNamed: boolean])[];
}

export interface PendingEvent {
  readonly event: AuditEvent;
  /** The id of the vault whose log has it. */
  readonly vault?: string;
}

export interface RunQuery {
  readonly order: 'oldest' | 'newest';
  /** Start after this number, in the chosen order. */
  readonly after?: number | undefined;
  readonly onlyTrees?: boolean;
  readonly limit: number;
}

/** The entries of a run, by its number, of a server, or of a vault, by its id. */
export type AuditScope =
  { readonly run: number } | { readonly server: string } | { readonly vault: string };

export type AuditQuery = AuditScope & { readonly after: number; readonly limit: number };

export interface NumberedEntry {
  readonly number: number;
  readonly entry: AuditEntry;
}
