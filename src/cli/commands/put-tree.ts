import { join } from 'node:path';
import { formatBytes, formatList, pluralize } from '../../base/format-text.js';
import { asWaybillError } from '../../errors.js';
import { contentSizeOf, parseCap } from '../../format/cap.js';
import { UploadError } from '../../index.js';
import type { LiveTreeProgress, PutTreeOptions, PutTreeResult } from '../../tree/index.js';
import { reportOutcome } from '../await-uploads.js';
import { EXIT, exitCodeOf, type ExitCode } from '../exit-codes.js';
import { limitHeapGrowth } from '../heap-growth.js';
import { problemLines } from '../print/problem.js';
import type { ProgressState } from '../print/progress-bar.js';
import { toned, type Line } from '../print/text.js';
import { timeFromNow } from '../print/times.js';
import { contentsOf, omissionLines, skippedLines } from '../print/tree.js';
import { missedServersWarning, unstoredRecord } from '../print/upload.js';
import type { Session } from '../session.js';
import { sourceOptionsOf, type TreeSourceFlags } from '../tree-source-flags.js';

const MANY_SMALL_UPLOADS = 200;
const SMALL_FILE_BYTES = 256 * 1024;
const PACK_ADVICE =
  'This tree has many small files. "put -r --pack" stores them many times faster and in less ' +
  'space, but Tahoe-LAFS itself cannot open a packed tree.';

export interface TreeFlags extends TreeSourceFlags {
  readonly label?: string;
  readonly confirmAfter?: number;
  readonly verify?: boolean;
  readonly allowEmpty?: boolean;
}

/** `put -r` of one directory. */
export async function storeTree(
  session: Session,
  path: string,
  flags: TreeFlags,
  store: (options: PutTreeOptions) => Promise<PutTreeResult>,
): Promise<ExitCode> {
  const { output, signal } = session;
  const { pack, label, confirmAfter: confirmAfterMs, verify, allowEmpty } = flags;
  let progress: LiveTreeProgress | undefined;
  let smallUploads = 0;
  const told = new Set<string>();
  const options: PutTreeOptions = {
    ...(await sourceOptionsOf(session, path, flags)),
    label,
    confirmAfterMs,
    verify,
    allowEmpty,
    signal,
    onEntry(entry) {
      const askedNoServer = entry.action === 'unchanged' || entry.happiness === null;
      if (entry.path === '.' || askedNoServer) return;
      const isUnpackedAndSmall = !pack && entry.id !== null && isSmall(entry.cap);
      if (isUnpackedAndSmall && ++smallUploads === MANY_SMALL_UPLOADS) output.note(PACK_ADVICE);
      if (output.isJson) output.record({ ...entry, state: 'succeed', error: null });
    },
    onSkip(entry) {
      output.record({ ...unstoredRecord(entry), path: entry.path, carried: entry.carried });
      output.printToStderr(...skippedLines(entry));
    },
    withTotal: output.progress.isVisible,
    onProgress(latest) {
      const waiting = waitingText(latest);
      // Without a terminal there is no bar to say so.
      if (waiting && !output.progress.isVisible && !told.has(waiting)) output.note(`${waiting}…`);
      if (waiting) told.add(waiting);
      progress = latest;
      limitHeapGrowth(latest.files);
    },
  };
  try {
    const result = await output.progress.during(store(options), () => progressOf(path, progress));
    return reportTree(session, path, result);
  } catch (thrown) {
    if (thrown instanceof UploadError) {
      const code = reportOutcome(session, thrown.upload);
      output.printToStderr(
        `${path} has no cap yet. The same command again goes on from what is stored.`,
      );
      return code;
    }
    const error = asWaybillError(thrown);
    output.record({ ...unstoredRecord(error), path });
    output.printToStderr(...problemLines(error));
    return exitCodeOf(error);
  }
}

function isSmall(cap: string): boolean {
  return contentSizeOf(parseCap(cap)) <= SMALL_FILE_BYTES;
}

function progressOf(path: string, progress: LiveTreeProgress | undefined): ProgressState {
  if (!progress) return { verb: 'Storing', subject: path, fraction: null };
  const { files, doneBytes, totalFiles, totalBytes, bytesSent } = progress;
  const subject =
    totalFiles === null || totalBytes === null
      ? `${pluralize(files, 'file')}, ${formatBytes(doneBytes)}`
      : `${files} of ${pluralize(totalFiles, 'file')}, ${formatBytes(doneBytes)} of ${formatBytes(totalBytes)}`;
  const fraction = totalBytes ? doneBytes / totalBytes : null;
  const waiting = waitingText(progress);
  if (waiting) return { verb: waiting, subject, fraction };
  return { verb: 'Storing', subject, fraction, movedBytes: bytesSent };
}

function waitingText({ waitingFor }: LiveTreeProgress): string | undefined {
  return waitingFor.length > 0 ? `Waiting for ${formatList(waitingFor)}` : undefined;
}

function reportTree({ output }: Session, path: string, result: PutTreeResult): ExitCode {
  const { cap, skippedCount, carriedCount, changedWhileRead } = result;
  output.note(...omissionLines(result));
  for (const torn of changedWhileRead) {
    output.warn(`${torn} changed while it was read, so its copy may be torn.`);
  }
  for (const empty of result.goneEmpty) {
    const outcome = result.carriedMounts.includes(empty)
      ? 'The earlier copy was kept. If they are gone for good, --allow-empty drops it.'
      : 'This cap lacks them. If that is intended, --allow-empty ends this warning.';
    output.warn(
      `${join(path, empty)} had files at the last run, and is now empty or not mounted. ` + outcome,
    );
  }
  output.note(...summaryLines(path, result));
  if (result.missedServers.length > 0) output.warn(missedServersWarning(result.missedServers));
  if (result.unrenewed.length > 0) {
    output.warn(
      `Leases were not renewed on ${formatList(result.unrenewed)}. The next run tries again.`,
    );
  }
  if (carriedCount > 0) {
    output.warn(`The tree keeps the earlier copy of what was skipped: ${carriedCount} in all.`);
  }
  const lacking = skippedCount - carriedCount;
  if (lacking > 0) {
    const subject = carriedCount > 0 ? 'the rest of what' : 'what';
    output.warn(`The tree lacks ${subject} was skipped: ${lacking} in all.`);
  }
  output.result({ ...result, state: 'succeed', type: 'tree', path, error: null }, cap);
  return skippedCount > 0 ? EXIT.someFailed : EXIT.done;
}

function summaryLines(path: string, result: PutTreeResult): Line[] {
  const { happiness, bytesSent, unchangedFiles, confirmedAt, excludedCount } = result;
  const figures = [`sent ${formatBytes(bytesSent)}`];
  if (happiness !== null) figures.unshift(`happiness ${happiness}`);
  if (excludedCount > 0) figures.push(`${excludedCount} excluded`);
  const lines: Line[] = [
    [
      toned('good', 'Stored '),
      `${path}: ${contentsOf(result)}; ${figures.join(', ')}.`,
      toned('faint', ` [${result.runId}]`),
    ],
  ];
  const when = confirmedAt === null ? 'just now' : `on ${timeFromNow(confirmedAt)} or since`;
  if (unchangedFiles > 0) {
    lines.push(
      `  ${pluralize(unchangedFiles, 'file')} unchanged, last confirmed on this grid ${when}.`,
    );
  }
  return lines;
}
