import { ExportError } from './export/export-format.js';
import type { ExportSource } from './export/text-lines.js';
import type { Recording } from './recording.js';
import type { ReplayOptions } from './replay/replay-options.js';
import { Replayer, type ReplayResult } from './replay/replayer.js';
import { replayRun, type RunReplayResult } from './run/replay-run.js';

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
  return withExport(source, {
    upload: (recording) => replayRecording(replayer, recording),
    run: () =>
      Promise.reject(new ExportError(1, 'it is that of a run', 'Give it to replayAnyExport.')),
  });
}

/** The same for the export of an upload or of a run. Only the result of a run has `run`. */
export async function replayAnyExport(
  source: ExportSource,
  options: ReplayOptions = {},
): Promise<ReplayResult | RunReplayResult> {
  const replayer = new Replayer(options);
  const { withExport } = await import('./export/read-export.js');
  return withExport<ReplayResult | RunReplayResult>(source, {
    upload: (recording) => replayRecording(replayer, recording),
    run: (recording) => replayRun(recording, options),
  });
}

/** The report of an upload's or a run's export, with no home: one HTML document that needs no network. */
export async function reportExport(source: ExportSource): Promise<string> {
  const [{ withExport }, { writeReport }, { writeRunReport }] = await Promise.all([
    import('./export/read-export.js'),
    import('./report/write-report.js'),
    import('./report/run/write-run-report.js'),
  ]);
  return withExport(source, { upload: writeReport, run: writeRunReport });
}

async function replayRecording(replayer: Replayer, { pages }: Recording): Promise<ReplayResult> {
  for await (const page of pages) for (const recorded of page) replayer.feed(recorded);
  return replayer.result();
}
