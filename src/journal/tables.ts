import type { Generated } from 'kysely';
import type { Signal } from './journal.js';
import type { ServerStats } from './server-stats.js';

/** The tables, as the last migration leaves them. docs/journal.md explains each. */
export interface Tables {
  uploads: {
    number: Generated<number>;
    id: string;
    goal: 'upload' | 'repair';
    label: string;
    state: string;
    created_at: number;
    updated_at: number;
    last_seq: number;
    finish_number: number | null;
    history: 'kept' | 'pruning' | 'pruned';
    idempotency_key: string | null;
    resume_key: string | null;
    summary: string;
    metadata: string;
  };
  events: { upload: number; seq: number; schema: number; state: string; event: string };
  owners: { number: Generated<number>; process: string; seen_at: number };
  unfinished: {
    upload: number;
    id: string;
    owner: number | null;
    signal: Signal | null;
    content_lock: string | null;
  };
  secrets: {
    upload: number;
    cap: string | null;
    verify_cap: string | null;
    locator: string | null;
    key: Uint8Array | null;
    fingerprints: Uint8Array | null;
    content: Uint8Array | null;
  };
  snapshots: { upload: number; seq: number; version: number; json: string };
  checkpoints: { number: Generated<number>; upload: number; record: Uint8Array };
  servers: ServerStats;
  files: {
    storage_index: string;
    verify_cap: string;
    label: string;
    renewed_at: number;
    expires_at: number | null;
    unrenewed: string | null;
  };
  layouts: { storage_index: string; shape: string; share_bytes: number; details: string };
  runs: {
    number: Generated<number>;
    id: string;
    kind: string;
    label: string;
    process: string;
    started_at: number;
    updated_at: number;
    outcome: string | null;
    hidden: number;
    pruned: number;
    summary: string;
    tree: string | null;
  };
  audit: {
    number: Generated<number>;
    run: number | null;
    time: number;
    server: string | null;
    vault: string | null;
    keep: 'month' | 'until pruned' | 'always';
    entry: string;
  };
  unnamed: { upload: number };
  notes: { space: string; key: string; value: string };
}
