import { randomBytes } from 'node:crypto';
import { callIgnoringErrors } from '../base/call-ignoring-errors.js';
import type { Clock } from '../base/clock.js';
import type { Json } from '../base/json.js';
import { withoutSecrets } from '../base/without-secrets.js';
import { toBase32 } from '../format/base32.js';
import type { VaultEvent } from '../journal/runs/audit-entry.js';
import type { RunJournal } from '../journal/runs/run-journal.js';
import type { Redundancy, RunEnding, RunRecord } from '../journal/runs/run-record.js';
import type { UploadOutcome } from '../orchestrator/upload-status.js';
import { describeRun } from '../postmortem/run/describe-run.js';
import type { Run } from '../postmortem/run/run.js';
import { AuditBuffer } from './audit-buffer.js';
import type { Watch } from './audited-storage.js';
import { OpenRequests } from './open-requests.js';
import type { RunHandle, RunNotes, RunOptions } from './run-handle.js';
import { RunState } from './run-state.js';
import { RunWriter } from './run-writer.js';
import { hasFailed } from './upload-tally.js';

const MAX_LABEL_LENGTH = 300;
/** Work that waits for a server asks it again within this time. */
const RECENT_FAILURE_MS = 45_000;

export interface RunRecorderDeps {
  readonly clock: Clock;
  readonly best: Omit<Redundancy, 'happiness'>;
  processTag(): string;
  tryJournal(): Promise<RunJournal | undefined>;
  include<T>(run: RunRecorder, work: () => Promise<T>): Promise<T>;
  /** Hears that the run has something to save, and that it has ended. */
  onActive(run: RunRecorder): void;
  onEnd(run: RunRecorder): void;
}

/** Records one run. Work that outlives the run is still added to it, and leaves its outcome alone. */
export class RunRecorder implements RunHandle {
  readonly id = toBase32(randomBytes(10));
  readonly state: RunState;
  readonly requests: OpenRequests;
  hidden: boolean;
  /** The record of `putTree`, if the run is one. */
  tree: (() => Json) | undefined;
  readonly #deps: RunRecorderDeps;
  readonly #options: RunOptions;
  readonly #buffer = new AuditBuffer();
  readonly #writer: RunWriter;
  #startedAt: number | undefined;
  #ended: { readonly outcome: RunEnding; readonly time: number } | undefined;
  #onDegraded: ((run: Run) => void) | undefined;

  constructor(deps: RunRecorderDeps, options: RunOptions) {
    const { clock } = deps;
    this.#deps = deps;
    this.#options = options;
    this.hidden = options.hidden ?? false;
    this.state = new RunState(deps.best);
    this.requests = new OpenRequests(clock, (event, bytesRead) => {
      this.state.servers.observe(event, bytesRead);
      this.#buffer.addRequest(event);
      this.touch();
    });
    this.#writer = new RunWriter({
      clock,
      buffer: this.#buffer,
      tryJournal: () => deps.tryJournal(),
      recordNow: () => this.#prepareSave(),
    });
  }

  get hasBegun(): boolean {
    return this.#startedAt !== undefined;
  }

  get hasEnded(): boolean {
    return this.#ended !== undefined;
  }

  /** Says that there is something to save. The first time, that is done at once. */
  touch(): void {
    this.#deps.onActive(this);
    if (this.hasBegun) {
      this.#writer.saveLater();
      return;
    }
    this.#startedAt = this.#deps.clock.now();
    void this.#writer.trySave();
  }

  include<T>(work: () => Promise<T>): Promise<T> {
    return this.#deps.include(this, work);
  }

  note(notes: RunNotes): void {
    if (this.hasEnded) return;
    const { activity } = this.state.notes;
    this.state.note(notes);
    if (!this.hasBegun) return;
    // Which later run makes up for a killed one depends on its activity.
    if (activity === this.state.notes.activity) this.touch();
    else void this.#writer.trySave();
  }

  keep(): void {
    if (!this.hidden) this.touch();
  }

  describe(): Run {
    return describeRun(this.#record(), { isAlive: true });
  }

  foresee(notes: RunNotes): Run {
    this.note(notes);
    const outcome = this.state.ending;
    const summary = this.state.summarize(outcome, this.#buffer.dropped);
    return describeRun({ ...this.#record(), outcome, summary });
  }

  onDegraded(listener: (run: Run) => void): void {
    this.#onDegraded = listener;
  }

  /** The requests of a server, for `AuditedStorage`. */
  watch(server: string, upload?: string): Watch {
    return (request, { signal }, send) => {
      if (!this.hasBegun) this.touch();
      const sentAt = this.#deps.clock.now();
      return this.requests.watch({ server, upload, request, signal, sentAt }, send);
    };
  }

  /** The servers that hold the run up: none while share data moves, else those that fail or are late. */
  awaitedServers(lateAfterMs: number): string[] {
    const now = this.#deps.clock.now();
    const failing = this.state.servers.failingSince(now - RECENT_FAILURE_MS);
    const open = this.requests.all.filter(({ server }) => !failing.includes(server));
    if (open.some(({ request }) => request.op === 'append' || request.op === 'read')) return [];
    const late = open
      .filter(({ sentAt }) => now - sentAt >= lateAfterMs)
      .map(({ server }) => server);
    return [...new Set([...failing, ...late])].sort();
  }

  uploadBegan(upload: string): void {
    const time = this.#deps.clock.now();
    this.state.uploads.began();
    this.#buffer.add({ event: { type: 'upload', time, upload, state: 'begun' } });
    this.touch();
  }

  uploadEnded(outcome: UploadOutcome, needsName: boolean): void {
    const time = this.#deps.clock.now();
    const state = this.state.uploads.ended(outcome, needsName);
    if (state === 'degraded') this.state.servers.blame(outcome.missed ?? [], time);
    if (hasFailed(outcome)) this.state.servers.blame(outcome.error?.servers ?? [], time);
    this.#buffer.add({ event: { type: 'upload', time, upload: outcome.id, state } });
    this.touch();
    this.#tellIfDegraded();
  }

  /** Either is saved at once, so that a kill leaves no upload with the wrong mark. */
  setNamed(upload: string, isNamed: boolean): void {
    this.#buffer.setNamed(upload, isNamed);
    this.touch();
    void this.#writer.trySave();
  }

  addVaultEvent(vault: { readonly id: string; readonly name: string }, event: VaultEvent): void {
    this.#buffer.add({ event, vault: vault.id });
    this.touch();
    if (event.event === 'head' && event.accepted) this.state.noteCommit(vault.name);
  }

  /** Resolves once all so far is durable, and rejects if the journal does not take it. */
  save(journal: RunJournal): Promise<void> {
    return this.#writer.save(journal);
  }

  /** Brings the journal up to date, for a reader in this process. */
  async flush(): Promise<void> {
    this.#buffer.endAllCounts();
    if (this.hasBegun) await this.#writer.trySave();
  }

  async end(notes: RunNotes = {}): Promise<Run> {
    if (!this.hasEnded) {
      this.requests.endAborted();
      this.state.note(notes);
      this.#ended = { outcome: this.state.ending, time: this.#deps.clock.now() };
      this.#deps.onEnd(this);
      await this.flush();
    }
    return this.describe();
  }

  /** Saves for the last time. */
  async close(): Promise<void> {
    this.requests.endAll();
    this.#ended ??= { outcome: this.state.ending, time: this.#deps.clock.now() };
    if (this.hasBegun) await this.#writer.close();
  }

  #tellIfDegraded(): void {
    const listener = this.#onDegraded;
    if (!listener || this.state.uploads.weakest === null) return;
    this.#onDegraded = undefined;
    const record = this.#record();
    // Its uploads are about to get their names.
    const { stored, unnamed } = record.summary.uploads;
    const uploads = { ...record.summary.uploads, stored: stored + unnamed, unnamed: 0 };
    const summary = { ...record.summary, uploads, effect: null };
    callIgnoringErrors(() => listener(describeRun({ ...record, summary, outcome: 'degraded' })));
  }

  #prepareSave(): RunRecord {
    const now = this.#deps.clock.now();
    this.requests.endAborted();
    if (this.hasEnded) this.#buffer.endAllCounts();
    else this.#buffer.endCounts(now, this.#startedAt ?? now);
    return this.#record();
  }

  #record(): RunRecord {
    const { kind, label = '' } = this.#options;
    const now = this.#deps.clock.now();
    const outcome = this.#ended?.outcome ?? null;
    return {
      id: this.id,
      kind,
      label: withoutSecrets(label).slice(0, MAX_LABEL_LENGTH),
      process: this.#deps.processTag(),
      startedAt: this.#startedAt ?? now,
      updatedAt: this.#ended?.time ?? now,
      outcome,
      hidden: this.hidden,
      summary: this.state.summarize(outcome, this.#buffer.dropped),
      tree: this.tree?.() ?? null,
    };
  }
}
