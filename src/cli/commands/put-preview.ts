import { join } from 'node:path';
import { formatBytes, pluralize } from '../../base/format-text.js';
import type { Waybill } from '../../index.js';
import { previewTree, type PreviewTreeOptions } from '../../tree/index.js';
import { EXIT, exitCodeOfAll, type ExitCode } from '../exit-codes.js';
import { problemRecord } from '../print/problem.js';
import { toned } from '../print/text.js';
import { contentsOf, omissionLines, skippedLines } from '../print/tree.js';
import type { Session } from '../session.js';
import { sourceOptionsOf, type TreeSourceFlags } from '../tree-source-flags.js';

/** `put -r --dry-run`. It lists the files that a run would read. */
export async function previewTrees(
  session: Session,
  waybill: Waybill,
  paths: readonly string[],
  vault: string | undefined,
  flags: TreeSourceFlags,
): Promise<ExitCode> {
  const { output, signal } = session;
  const codes: ExitCode[] = [];
  for (const path of paths) {
    const options: PreviewTreeOptions = {
      ...(await sourceOptionsOf(session, path, flags)),
      signal,
      onEntry(entry) {
        if (entry.type !== 'file' || entry.unchanged) return;
        output.result({ ...entry, dryRun: true, error: null }, join(path, entry.path));
      },
      onSkip(entry) {
        output.record({ path: entry.path, dryRun: true, error: problemRecord(entry) });
        output.printToStderr(...skippedLines(entry));
      },
    };
    const preview = await (vault === undefined
      ? previewTree(waybill, path, options)
      : (await import('../../vault/put/store-tree.js')).previewTreeInVault(
          waybill,
          vault,
          path,
          options,
        ));
    const { files, unchangedFiles, bytesToRead, excludedCount, skippedCount } = preview;
    const toRead = `${pluralize(files - unchangedFiles, 'file')} (${formatBytes(bytesToRead)})`;
    output.record({ ...preview, type: 'tree', path, dryRun: true, cap: null, error: null });
    output.note(
      ...omissionLines(preview),
      [
        toned('strong', 'Would store '),
        `${path}: ${contentsOf(preview)}; ${excludedCount} excluded.`,
      ],
      `  It would read ${toRead}. This was a dry run, and stored nothing.`,
    );
    codes.push(skippedCount > 0 ? EXIT.someFailed : EXIT.done);
  }
  return exitCodeOfAll(codes);
}
