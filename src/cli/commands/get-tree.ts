import { join } from 'node:path';
import { formatBytes } from '../../base/format-text.js';
import type { Waybill } from '../../index.js';
import { getTree, type GetTreeOptions, type TreeEntry } from '../../tree/index.js';
import { EXIT, type ExitCode } from '../exit-codes.js';
import { limitHeapGrowth } from '../heap-growth.js';
import { problemRecord } from '../print/problem.js';
import type { ProgressState } from '../print/progress-bar.js';
import { contentsOf, refusalWarning, restoredLines, skippedLines } from '../print/tree.js';
import { fractionOf } from '../print/upload-meter.js';
import type { Session } from '../session.js';
import { limitsOf, type LimitFlags } from '../shared-options.js';

/** `get -r`, and `get` of an entry of a tree. */
export async function restoreTree(
  session: Session,
  waybill: Waybill,
  tree: string | TreeEntry,
  out: string,
  flags: LimitFlags & { readonly owners: boolean },
): Promise<ExitCode> {
  const { output, signal } = session;
  let state: ProgressState = { verb: 'Listing', subject: out, fraction: null };
  const options: GetTreeOptions = {
    ...limitsOf(flags),
    owners: flags.owners,
    signal,
    onSkip(entry) {
      output.record({ ok: false, path: entry.path, error: problemRecord(entry) });
      output.printToStderr(...skippedLines(entry));
    },
    onProgress(progress) {
      limitHeapGrowth(progress.files);
      const fraction = fractionOf(progress);
      state = { verb: 'Restoring', subject: out, fraction, movedBytes: progress.bytes };
    },
  };
  const result = await output.progress.during(getTree(waybill, tree, out, options), () => state);
  const ok = result.skippedCount === 0;
  output.record({ ok, path: out, ...result, error: null });
  const subject =
    typeof tree === 'string' || tree.type === 'directory'
      ? `${out}: ${contentsOf(result)}`
      : `${out} (${tree.target === null ? formatBytes(result.bytes) : `a link to ${tree.target}`})`;
  output.note(...restoredLines(subject, result.keptBytes, ok));
  for (const path of result.changedWhileRead) {
    output.warn(`${join(out, path)} changed while it was stored, so it may be torn.`);
  }
  if (result.refused.length > 0) output.warn(refusalWarning(out, result.refused));
  if (!ok) output.warn(`It lacks what was skipped: ${result.skippedCount} in all.`);
  return ok ? EXIT.done : EXIT.someFailed;
}
