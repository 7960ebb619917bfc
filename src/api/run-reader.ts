import { nameStep } from '../base/audience.js';
import { FLAG, invalidArgument, TEXT, validate, wholeNumber } from '../base/validate.js';
import { WaybillError } from '../errors.js';
import type { Journal } from '../journal/journal.js';
import type { AuditEntry } from '../journal/runs/audit-entry.js';
import { readAuditPages, readRuns } from '../journal/runs/read-runs.js';
import type { StoredRun } from '../journal/runs/run-record.js';
import { anonymizeRun } from '../postmortem/export/anonymize-run.js';
import { checkTime } from '../postmortem/log/log-filter.js';
import { describeRun } from '../postmortem/run/describe-run.js';
import { LaterRuns } from '../postmortem/run/later-runs.js';
import {
  requireAudit,
  runRecordingOf,
  type RunRecording,
} from '../postmortem/run/run-recording.js';
import type { Run } from '../postmortem/run/run.js';
import { serverHistory, type ServerEvent } from '../postmortem/run/server-history.js';
import { isRunning } from '../runtime/process-tags.js';
import type { Runtime } from '../runtime/runtime.js';
import type { ExportOptions } from './history.js';
import type { ListRunsOptions, TimeRange } from './runs.js';

/** Reads runs from the journal, and explains each in the light of those after it. */
export class RunReader {
  readonly #runtime: Runtime;
  readonly #journal: Journal;

  /** It sees all that this process has recorded so far. */
  static async open(runtime: Runtime): Promise<RunReader> {
    return new RunReader(runtime, await runtime.auditedJournal());
  }

  private constructor(runtime: Runtime, journal: Journal) {
    this.#runtime = runtime;
    this.#journal = journal;
  }

  async *list({
    since = -Infinity,
    last,
    all = false,
  }: ListRunsOptions): AsyncGenerator<Run, void> {
    const from = checkTime('since', since);
    if (last !== undefined) validate('"last"', last, wholeNumber(1));
    validate('"all"', all, FLAG);
    const isListed = (run: StoredRun): boolean => (all || !run.hidden) && run.updatedAt >= from;
    const later = new LaterRuns();
    let oldest: StoredRun | undefined;
    let count = 0;
    for await (const run of readRuns(this.#journal, { order: 'newest' })) {
      later.observe(run);
      if (!isListed(run)) continue;
      oldest = run;
      if (++count === last) break;
    }
    if (!oldest) return;
    for await (const run of readRuns(this.#journal, {
      order: 'oldest',
      after: oldest.number - 1,
    })) {
      if (isListed(run)) yield describeRun(run, { isAlive: isRunning(run), later });
    }
  }

  async find(id: string): Promise<Run | undefined> {
    const stored = await this.findStored(id);
    return stored && this.#describe(stored);
  }

  async findStored(id: string): Promise<StoredRun | undefined> {
    validate('The id of a run', id, TEXT);
    const [first, second] = await this.#journal.findRuns(id);
    if (!first || !second || first.id === id) return first;
    const problem = `${JSON.stringify(id)} starts the ids of several runs, among them ${first.id} and ${second.id}.`;
    throw invalidArgument(`${problem} Give more of the id.`);
  }

  async *log(
    id: string,
    options: TimeRange & { readonly server?: string },
  ): AsyncGenerator<AuditEntry, void> {
    const { server } = options;
    const { since, until } = checkRange(options);
    const stored = await this.#require(id);
    requireAudit(stored);
    const isWanted = (entry: AuditEntry): boolean =>
      entry.time >= since &&
      entry.time <= until &&
      (server === undefined || ('server' in entry && entry.server === server));
    for await (const page of readAuditPages(this.#journal, { run: stored.number })) {
      yield* page.filter(isWanted);
    }
  }

  async *serverLog(server: string, options: TimeRange): AsyncGenerator<ServerEvent, void> {
    validate('The id of a server', server, TEXT);
    const { since, until } = checkRange(options);
    await this.#requireServer(server);
    // Whether it was away at the start depends on all that came before.
    for await (const event of serverHistory(readAuditPages(this.#journal, { server }))) {
      const end = 'until' in event ? event.until : event.time;
      if (end >= since && event.time <= until) yield event;
    }
  }

  async recording(id: string, { anonymize }: ExportOptions = {}): Promise<RunRecording> {
    const stored = await this.#require(id);
    const run = await this.#describe(stored);
    const recording = runRecordingOf(this.#journal, run, stored.number, this.#runtime.scope.signal);
    return anonymize ? anonymizeRun(recording) : recording;
  }

  /** The same, but it rejects with `PRUNED` if the run's audit is gone. */
  async wholeRecording(id: string, options?: ExportOptions): Promise<RunRecording> {
    const recording = await this.recording(id, options);
    requireAudit(recording.run);
    return recording;
  }

  async #describe(stored: StoredRun): Promise<Run> {
    const later = new LaterRuns();
    if (stored.outcome !== 'ok') {
      const query = { order: 'oldest', after: stored.number } as const;
      for await (const run of readRuns(this.#journal, query)) later.observe(run);
    }
    return describeRun(stored, { isAlive: isRunning(stored), later });
  }

  async #require(id: string): Promise<StoredRun> {
    const stored = await this.findStored(id);
    if (stored) return stored;
    const advice = `${nameStep('runs', 'runs.list()')} lists them.`;
    throw new WaybillError('NOT_FOUND', `No run has the id ${JSON.stringify(id)}. ${advice}`);
  }

  /** A server that has left the grid keeps its history. */
  async #requireServer(id: string): Promise<void> {
    if (this.#runtime.services.grid.find(id)) return;
    const records = await this.#journal.serverRecords();
    if (records.some(({ server }) => server === id)) return;
    const advice = `${nameStep('server list', 'listServers()')} shows the ids.`;
    throw invalidArgument(`There is no server ${JSON.stringify(id)}. ${advice}`);
  }
}

function checkRange({
  since = -Infinity,
  until = Infinity,
}: TimeRange): Record<keyof TimeRange, number> {
  return { since: checkTime('since', since), until: checkTime('until', until) };
}
