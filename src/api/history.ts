import { parseCap } from '../format/cap.js';
import type { Journal, ServerRecord, UploadRecord } from '../journal/journal.js';
import { TrimRecords, type TrimRecord } from '../journal/trim-records.js';
import { vaultOf } from '../orchestrator/jobs/key-provider.js';
import type { Explanation } from '../postmortem/explain/explanation.js';
import type { LogEntry } from '../postmortem/log/log-entry.js';
import type { LogOptions } from '../postmortem/log/log-filter.js';
import { recordingOf, type Recording } from '../postmortem/recording.js';
import type { ReplayOptions } from '../postmortem/replay/replay-options.js';
import type { ReplayResult } from '../postmortem/replay/replayer.js';
import type { Runtime } from '../runtime/runtime.js';

/** What to leave out of an export or a report. */
export interface ExportOptions {
  /** Replaces the label, server and zone names, the storage index and all free text. */
  readonly anonymize?: boolean;
}

/**
 * What happened to past and present uploads. It reads the journal, and never asks a server. What
 * needs the events of a pruned upload rejects with `PRUNED`.
 */
export interface History {
  /**
   * The audit: an entry for each event, read a page at a time.
   *
   * @example
   * ```ts
   * for await (const entry of waybill.history.log(id, { type: 'answered' })) {
   *   console.log(entry.seq, entry.server);
   * }
   * ```
   */
  log(id: string, options?: LogOptions): AsyncIterable<LogEntry>;
  /** The surplus copies that repairs gave up: those of one repair, or of all. Pruning keeps them. */
  trims(id?: string): AsyncIterable<TrimRecord>;
  /** Each server's answers, added up over all runs, pruned ones too. */
  servers(): AsyncIterable<ServerRecord>;
  /** Folds the events through today's state machine and placement engine, and compares. */
  replay(id: string, options?: ReplayOptions): Promise<ReplayResult>;
  /** Why an upload failed, paused or fell short of full happiness, and the smallest remedy. */
  explain(id: string): Promise<Explanation>;
  /**
   * One upload as hash-chained JSON Lines with no secret in them, in pieces of whole lines.
   *
   * @example
   * ```ts
   * await writeFile('upload.jsonl', waybill.history.export(id, { anonymize: true }));
   * ```
   */
  export(id: string, options?: ExportOptions): AsyncIterable<string>;
  /** One upload as an HTML document that needs no network. */
  report(id: string, options?: ExportOptions): Promise<string>;
  /** How many uploads of a vault's objects the servers have, though no name was committed for them. */
  countUnnamed(): Promise<number>;
  /** Those of these uploads that are for a vault's object, and have no name. */
  findUnnamed(ids: readonly string[]): Promise<string[]>;
  /**
   * Drops the events of uploads that finished before a time, and the audit of runs up to then. Their
   * results and caps stay.
   */
  prune(options: { readonly before: number | Date }): Promise<{ uploads: number; events: number }>;
}

/** Each part is loaded when it is first used, so that an upload pays for none of them. */
export function openHistory(runtime: Runtime): History {
  const { settings } = runtime;
  const closing = runtime.scope.signal;
  const history: History = {
    async *log(id, options = {}) {
      const { readLog } = await import('../postmortem/log/read-log.js');
      const journal = await runtime.journal();
      yield* readLog({ journal, clock: settings.clock, closing }, id, options);
    },

    async *trims(id) {
      const journal = await runtime.journal();
      yield* new TrimRecords(journal).list(id === undefined ? '' : (await journal.find(id)).id);
    },

    async *servers() {
      const journal = await runtime.auditedJournal();
      yield* await journal.serverRecords();
    },

    async replay(id, options = {}) {
      const { Replayer } = await import('../postmortem/replay/replayer.js');
      const replayer = new Replayer(options, settings.policy);
      for await (const page of (await openRecording(runtime, id)).pages) {
        if (!page.every((recorded) => replayer.feed(recorded))) break;
      }
      let result = replayer.result();
      if (options.to !== undefined) return result;
      const { withTrimReplayed } = await import('../postmortem/replay/replay-trim.js');
      for await (const trim of history.trims(id)) result = withTrimReplayed(result, trim);
      return result;
    },

    async explain(id) {
      const { explainRecord, explainForVault } =
        await import('../postmortem/explain/explain-record.js');
      const journal = await runtime.journal();
      const record = await journal.find(id);
      const explanation = await explainRecord(
        journal,
        record,
        await totalOf(journal, record),
        closing,
      );
      if (vaultOf(record.metadata) === undefined) return explanation;
      const unnamed = await history.findUnnamed([record.id]);
      return explainForVault(explanation, unnamed.length > 0);
    },

    async *export(id, options) {
      const { writeExport } = await import('../postmortem/export/write-export.js');
      yield* writeExport(await openRecording(runtime, id, options));
    },

    async report(id, options) {
      const { writeReport } = await import('../postmortem/report/write-report.js');
      return writeReport(await openRecording(runtime, id, options), settings.policy);
    },

    async countUnnamed() {
      return (await runtime.auditedJournal()).countUnnamed();
    },

    async findUnnamed(ids) {
      return (await runtime.auditedJournal()).findUnnamed(ids);
    },

    async prune({ before }) {
      const { checkTime } = await import('../postmortem/log/log-filter.js');
      const time = checkTime('before', before);
      return (await runtime.journal()).prune(time);
    },
  };
  return history;
}

async function openRecording(
  runtime: Runtime,
  id: string,
  options: ExportOptions = {},
): Promise<Recording> {
  const journal = await runtime.journal();
  const recording = recordingOf(journal, await journal.find(id), runtime.scope.signal);
  if (!options.anonymize) return recording;
  return (await import('../postmortem/export/anonymize.js')).anonymize(recording);
}

/** How many shares a stored file has. Its verify cap tells, and outlives pruning. */
async function totalOf(journal: Journal, { summary }: UploadRecord): Promise<number | undefined> {
  const file = summary.storageIndex && (await journal.findFile(summary.storageIndex));
  const cap = file ? parseCap(file.verifyCap) : undefined;
  return cap && 'total' in cap ? cap.total : undefined;
}
