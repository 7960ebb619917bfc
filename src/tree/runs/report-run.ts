import { RunReader } from '../../api/run-reader.js';
import type { Waybill } from '../../api/waybill.js';
import { runSections } from '../../postmortem/report/run/run-sections.js';
import { writeTreeReport } from '../../postmortem/report/tree-report.js';
import { runtimeOf } from '../../runtime/runtime.js';
import { explainTreeRun } from './explain-run.js';

/** The report of a run of `putTree`: that of any run, with the tree's counts and what it skipped. */
export async function reportTreeRun(
  waybill: Waybill,
  id: string,
  anonymize = false,
): Promise<string> {
  const runtime = runtimeOf(waybill);
  const explained = await explainTreeRun(waybill, id);
  const reader = await RunReader.open(runtime);
  const recording = await reader.recording(explained.run.id, { anonymize });
  const sections = await runSections(recording, runtime.settings.policy);
  return writeTreeReport(explained, sections, anonymize);
}
