/**
 * Post-mortems that need no home and no native code: replay an export, make its report, and format
 * log entries and results. `waybill.history` does the same from the journal.
 *
 * @packageDocumentation
 */
export { describeEntry } from './log/describe-entry.js';
export type { LogEntry } from './log/log-entry.js';
export { ExportError } from './export/export-format.js';
export type { ExportSource } from './export/text-lines.js';
export { replayAnyExport, replayExport, reportExport } from './from-export.js';
export { plainText } from './plain-text.js';
export { describeReplay } from './replay/describe-replay.js';
export type { ReplayOptions } from './replay/replay-options.js';
export { Replayer, type Divergence, type ReplayResult } from './replay/replayer.js';
export type { ReplayState as Standing } from './replay/replay-state.js';
export type { ChangedDecision, WhatIf } from './replay/what-if.js';
export type { RecordedEvent } from '../machine/events.js';
export { describeAuditEntry } from './run/describe-audit.js';
export { describeRunReplay, type RunReplayResult } from './run/replay-run.js';
export { openTroubles } from './run/open-troubles.js';
