import { onAbort } from '../base/cancel-scope.js';
import { pluralize } from '../base/format-text.js';
import { ignoreError } from '../base/ignore-error.js';
import { asWaybillError } from '../errors.js';
import {
  UploadError,
  type ServerLine,
  type Upload,
  type UploadOutcome,
  type Waybill,
} from '../index.js';
import { EXIT, exitCodeOf, exitCodeOfAll, type ExitCode } from './exit-codes.js';
import { byServer, problemLines } from './print/problem.js';
import type { UploadMeter } from './print/upload-meter.js';
import {
  cleanupWarnings,
  missedServersWarning,
  outcomeLines,
  unstoredRecord,
  uploadRecord,
} from './print/upload.js';
import type { Session } from './session.js';

/** A requested upload. `upload` rejects if it could not be recorded in the journal. */
export interface PendingUpload {
  /** The path as it was typed. By default the upload's label is shown. */
  readonly path?: string;
  readonly upload: Promise<Upload>;
}

/**
 * Waits for uploads, and reports each in the order given. Ctrl-C closes the library, which pauses
 * those that run and leaves the rest queued.
 */
export async function awaitUploads(
  session: Session,
  waybill: Waybill,
  meter: UploadMeter,
  uploads: readonly PendingUpload[],
): Promise<ExitCode[]> {
  const { output, signal } = session;
  for (const { upload } of uploads) upload.catch(ignoreError);
  const close = (): void => void waybill.close().catch(ignoreError);
  const unsubscribe = onAbort(signal, close);
  const codes: ExitCode[] = [];
  const printed = new Set<string>();
  const missed = new Map<string, ServerLine>();
  const reportAll = async (): Promise<void> => {
    for (const pending of uploads) codes.push(await report(session, pending, printed, missed));
  };
  const name = uploads[0]?.path ?? '';
  await output.progress.during(reportAll(), () => meter.measure(name, uploads.length));
  unsubscribe();
  if (missed.size > 0) {
    const lines = byServer([...missed.values()]);
    output.warn(missedServersWarning(lines.map(({ server }) => server)));
    output.printToStderr(
      ...lines.map(({ server, condition, message }) => `  ${server}: ${message ?? condition}`),
    );
  }
  return codes;
}

/** Prints a summary of many files, and returns the exit code for all of them. */
export function printSummary({ output }: Session, codes: readonly ExitCode[]): ExitCode {
  const count = (...wanted: ExitCode[]): number => codes.filter((c) => wanted.includes(c)).length;
  const stored = count(EXIT.done);
  const paused = count(EXIT.paused, EXIT.interrupted);
  const failed = codes.length - stored - paused;
  const parts = [`${stored} of ${pluralize(codes.length, 'file')} stored`];
  if (failed > 0) parts.push(`${failed} failed`);
  if (paused > 0) parts.push(`${paused} to go: run the same command again`);
  if (codes.length > 1) output.note(`${parts.join(', ')}.`);
  return exitCodeOfAll(codes);
}

/**
 * Waits for one upload and reports it. `printed` collects the messages of errors that affect all
 * files, such as an empty grid, so that each is printed once. `missed` collects the servers that
 * could not be used.
 */
async function report(
  session: Session,
  { path, upload }: PendingUpload,
  printed: Set<string>,
  missed: Map<string, ServerLine>,
): Promise<ExitCode> {
  const { output, signal } = session;
  let id: string | null = null;
  try {
    const handle = await upload;
    id = handle.id;
    const result = await handle.result;
    for (const line of result.missed ?? []) missed.set(line.server, line);
    return reportOutcome(session, result, path);
  } catch (thrown) {
    if (thrown instanceof UploadError) return reportOutcome(session, thrown.upload, path);
    const error = signal.aborted ? INTERRUPTED : asWaybillError(thrown);
    output.record({ ...unstoredRecord(error), ...(id !== null && { id, state: 'pause' }), path });
    if (!printed.has(error.message)) output.printToStderr(...problemLines(error));
    printed.add(error.message);
    return exitCodeOf(error);
  }
}

const INTERRUPTED = {
  code: 'ABORTED',
  message: 'Interrupted. Run the same command again to go on.',
} as const;

export function reportOutcome(
  { output }: Session,
  outcome: UploadOutcome,
  path?: string,
): ExitCode {
  const { cap, error, label } = outcome;
  const lines = outcomeLines(outcome, path ?? label);
  if (error) output.printToStderr(...lines);
  else output.note(...lines);
  for (const sentence of cleanupWarnings(outcome)) output.warn(sentence);
  output.result({ ...uploadRecord(outcome), path }, ...(cap === null ? [] : [cap]));
  return error?.code === 'UNRECOVERABLE' ? EXIT.unhealthy : exitCodeOf(error);
}
