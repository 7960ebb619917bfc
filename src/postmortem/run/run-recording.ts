import { hasCode, WaybillError } from '../../errors.js';
import type { Journal } from '../../journal/journal.js';
import type { AuditEntry, AuditEvent } from '../../journal/runs/audit-entry.js';
import { readAuditPages } from '../../journal/runs/read-runs.js';
import { TrimRecords, type TrimRecord } from '../../journal/trim-records.js';
import { recordingOf, type Recording } from '../recording.js';
import type { Run } from './run.js';

/** One run, from the journal or from an export. */
export interface RunRecording {
  readonly run: Run;
  readonly anonymized: boolean;
  /** Its audit, and then its uploads. They can be iterated only once. */
  readonly parts: AsyncIterable<RunPart>;
}

export type RunPart =
  | { readonly entries: readonly AuditEvent[] }
  | { readonly upload: Recording; readonly trims: readonly TrimRecord[] };

/** `number` is the run's in the journal. An upload whose events were pruned is left out. */
export function runRecordingOf(
  journal: Journal,
  run: Run,
  number: number,
  signal: AbortSignal,
): RunRecording {
  return { run, anonymized: false, parts: readParts(journal, number, signal) };
}

export function requireAudit({ id, pruned }: Pick<Run, 'id' | 'pruned'>): void {
  if (!pruned) return;
  const problem = `The audit of run ${id} was pruned. Its outcome, cause and counts are kept.`;
  throw new WaybillError('PRUNED', problem);
}

async function* readParts(
  journal: Journal,
  number: number,
  signal: AbortSignal,
): AsyncGenerator<RunPart, void> {
  const ids = new Set<string>();
  for await (const page of readAuditPages(journal, { run: number })) {
    for (const entry of page) if (entry.type === 'upload') ids.add(entry.upload);
    yield { entries: page.map(withoutRun) };
  }
  for (const id of ids) {
    const record = await journal.find(id).catch((error: unknown) => {
      // Maintenance drops the records of a vault's old uploads.
      if (!hasCode(error, 'UPLOAD_NOT_FOUND')) throw error;
    });
    if (!record || record.pruned) continue;
    const trims = [];
    if (record.goal === 'repair') {
      for await (const trim of new TrimRecords(journal).list(id)) trims.push(trim);
    }
    yield { upload: recordingOf(journal, record, signal), trims };
  }
}

function withoutRun(entry: AuditEntry): AuditEvent {
  const event = { ...entry };
  Reflect.deleteProperty(event, 'run');
  return event;
}
