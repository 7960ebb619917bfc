import type { ExportSource } from './export/text-lines.js';
import type { ReplayOptions } from './replay/replay-options.js';
import { Replayer, type ReplayResult } from './replay/replayer.js';

/**
 * Replays an export, with no home. The whole file is checked, wherever the replay stops: one that
 * was edited, reordered or cut off rejects with an {@link ExportError} that names the line.
 *
 * @example
 * ```ts
 * const { ok, divergence } = await replayExport('upload.jsonl');
 * ```
 */
export async function replayExport(
  source: ExportSource,
  options: ReplayOptions = {},
): Promise<ReplayResult> {
  const replayer = new Replayer(options);
  const { withExport } = await import('./export/read-export.js');
  return withExport(source, async ({ pages }) => {
    for await (const page of pages) for (const recorded of page) replayer.feed(recorded);
    return replayer.result();
  });
}

/** The report of an export, with no home: one HTML document that needs no network. */
export async function reportExport(source: ExportSource): Promise<string> {
  const [{ withExport }, { writeReport }] = await Promise.all([
    import('./export/read-export.js'),
    import('./report/write-report.js'),
  ]);
  return withExport(source, writeReport);
}
