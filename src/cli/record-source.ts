import { addAbortSignal } from 'node:stream';
import type { ExportSource, ReplayResult, RunReplayResult } from '../postmortem/index.js';
import { badUsage, STANDARD_STREAM } from './arguments.js';
import type { Io } from './io.js';

/** Where a run or an upload is recorded: in the journal, or in an export. */
export type RecordSource = { readonly id: string } | { readonly file: ExportSource };

export const FILE_HELP = 'read an export, and no home; - is standard input';

export function recordSource(
  id: string | undefined,
  file: string | undefined,
  io: Io,
): RecordSource {
  if (id !== undefined && file === undefined) return { id };
  if (id !== undefined || file === undefined) {
    throw badUsage('Give either the id of a run or an upload, or --file.');
  }
  return { file: file === STANDARD_STREAM ? addAbortSignal(io.signal, io.stdin()) : file };
}

/** The fields that every post-mortem command includes in its `--json` output. */
export function replayRecord({
  ok,
  events,
  decisions,
  divergence,
}: ReplayResult | RunReplayResult): object {
  return { ok, events, decisions, divergence };
}
