import type { AuditEvent } from '../../journal/runs/audit-entry.js';
import type { TrimRecord } from '../../journal/trim-records.js';
import { explainRun } from '../run/describe-run.js';
import type { RunPart, RunRecording } from '../run/run-recording.js';
import type { Run } from '../run/run.js';
import { anonymize, Anonymizer, NO_STORAGE_INDEX, redactMessage } from './anonymize.js';

/** Replaces the names and free text of a run. A server has the same alias in all of its uploads. */
export function anonymizeRun({ run, parts }: RunRecording): RunRecording {
  const anonymizer = new Anonymizer();
  return {
    run: anonymousRun(run, anonymizer),
    anonymized: true,
    parts: anonymousParts(parts, anonymizer),
  };
}

/** Its cause and its remedy quote the rest, so they are worded again. */
function anonymousRun(run: Run, anonymizer: Anonymizer): Run {
  const servers = run.servers.map((tally) =>
    anonymizer.renameServerField({ ...tally, problems: tally.problems.map(redactMessage) }),
  );
  return explainRun({
    ...run,
    label: 'anonymous',
    error: run.error && redactMessage(run.error),
    activity: null,
    effect: null,
    retry: null,
    nextStep: null,
    vaults: [],
    repaired: [],
    servers,
  });
}

async function* anonymousParts(
  parts: AsyncIterable<RunPart>,
  anonymizer: Anonymizer,
): AsyncGenerator<RunPart, void> {
  for await (const part of parts) {
    yield 'entries' in part
      ? { entries: part.entries.map((entry) => anonymousEntry(entry, anonymizer)) }
      : {
          upload: anonymize(part.upload, anonymizer),
          trims: part.trims.map((trim) => anonymousTrim(trim, anonymizer)),
        };
  }
}

function anonymousEntry(entry: AuditEvent, anonymizer: Anonymizer): AuditEvent {
  if (entry.type === 'upload') return entry;
  if (entry.type === 'counted') return anonymizer.renameServerField(entry);
  const { server, storageIndex } = entry;
  return {
    ...withMessageRedacted(entry),
    ...(server !== undefined && anonymizer.renameServerField({ server })),
    ...(storageIndex !== undefined && { storageIndex: NO_STORAGE_INDEX }),
    ...('record' in entry && { record: 0 }),
  };
}

function anonymousTrim(trim: TrimRecord, anonymizer: Anonymizer): TrimRecord {
  return {
    ...trim,
    storageIndex: NO_STORAGE_INDEX,
    input: { ...trim.input, servers: trim.input.servers.map(anonymizer.renameServer) },
    surplus: trim.surplus.map((copy) => anonymizer.renameServerField(withMessageRedacted(copy))),
  };
}

function withMessageRedacted<T extends { readonly message?: string }>(value: T): T {
  const { message } = value;
  return message === undefined ? value : { ...value, ...redactMessage({ message }) };
}
