import type { Waybill } from '../../index.js';
import { getTree, type GetTreeOptions } from '../../tree/index.js';
import { EXIT, type ExitCode } from '../exit-codes.js';
import { limitHeapGrowth } from '../limit-heap.js';
import { problemRecord } from '../print/problem.js';
import type { ProgressState } from '../print/progress-bar.js';
import { toned } from '../print/text.js';
import { contentsOf, skippedLines } from '../print/tree.js';
import { fractionOf } from '../print/upload-meter.js';
import type { Session } from '../session.js';
import { limitsOf, type LimitFlags } from '../shared-options.js';

/** `get -r`. */
export async function restoreTree(
  session: Session,
  waybill: Waybill,
  cap: string,
  out: string,
  flags: LimitFlags,
): Promise<ExitCode> {
  const { output, signal } = session;
  let state: ProgressState = { verb: 'Listing', subject: out, fraction: null };
  const options: GetTreeOptions = {
    ...{ ...limitsOf(flags), signal },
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
  const result = await output.progress.during(getTree(waybill, cap, out, options), () => state);
  const ok = result.skippedCount === 0;
  output.record({ ok, path: out, ...result, error: null });
  output.note([
    toned(ok ? 'good' : 'warn', 'Restored '),
    `${out}: ${contentsOf(result)}, verified.`,
  ]);
  if (!ok) output.warn(`It lacks what was skipped: ${result.skippedCount} in all.`);
  return ok ? EXIT.done : EXIT.someFailed;
}
