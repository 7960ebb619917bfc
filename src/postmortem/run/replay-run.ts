import { pluralize } from '../../base/format-text.js';
import { hasCode } from '../../errors.js';
import type { RecordedEvent } from '../../machine/events.js';
import type { PlacementPolicy } from '../../placement/layout.js';
import { plainText } from '../plain-text.js';
import { describeReplay } from '../replay/describe-replay.js';
import { badOption, checkReplayOptions, type ReplayOptions } from '../replay/replay-options.js';
import { withTrimReplayed } from '../replay/replay-trim.js';
import { Replayer, type Divergence, type ReplayResult } from '../replay/replayer.js';
import type { RunPart, RunRecording } from './run-recording.js';

const MAX_NOTABLE_UPLOADS = 20;

/** What a replay of all the uploads and trims of a run found. */
export interface RunReplayResult {
  readonly run: string;
  /** Nothing diverged. */
  readonly ok: boolean;
  readonly uploads: number;
  readonly trims: number;
  readonly events: number;
  readonly decisions: number;
  /** The first. */
  readonly divergence: (Divergence & { readonly upload: string }) | null;
  /** How many uploads diverged, had unchecked decisions, or would differ in the what-if. */
  readonly notableCount: number;
  /** The first 20 of those. */
  readonly notable: readonly (ReplayResult & { readonly id: string })[];
}

export async function replayRun(
  { run, parts }: RunRecording,
  options: ReplayOptions,
  ownPolicy?: PlacementPolicy,
): Promise<RunReplayResult> {
  checkReplayOptions(options);
  if (options.to !== undefined) throw badOption('"to" needs one upload, and this is a run.');
  const unknown = [options.without ?? []]
    .flat()
    .find((id) => !run.servers.some(({ server }) => server === id));
  if (unknown !== undefined) throw badOption(`this run asked no server "${plainText(unknown)}".`);

  const totals = { uploads: 0, trims: 0, events: 0, decisions: 0, notableCount: 0 };
  const notable: RunReplayResult['notable'][number][] = [];
  let divergence: RunReplayResult['divergence'] = null;
  for await (const part of parts) {
    if (!('upload' in part)) continue;
    const { id } = part.upload;
    const result = await replayUpload(part, options, ownPolicy);
    totals.uploads++;
    totals.trims += part.trims.length;
    totals.events += result.events;
    totals.decisions += result.decisions;
    divergence ??= result.divergence && { ...result.divergence, upload: id };
    if (!isNotable(result)) continue;
    if (totals.notableCount++ < MAX_NOTABLE_UPLOADS) notable.push({ ...result, id });
  }
  return { run: run.id, ok: divergence === null, ...totals, divergence, notable };
}

/** Formats the replay of a run as lines of text, with no control characters. */
export function describeRunReplay(result: RunReplayResult): string[] {
  const { uploads, trims, events, decisions, notable, notableCount } = result;
  const subject = `${pluralize(uploads, 'upload')} and ${pluralize(trims, 'trim')}`;
  const extent = `${pluralize(events, 'event')} and ${pluralize(decisions, 'decision')}`;
  const more = notableCount - notable.length;
  return [
    `Replayed ${subject}, with ${extent}${result.ok ? ': no divergence.' : '.'}`,
    ...notable.flatMap((upload) => [
      plainText(`Upload ${upload.id}:`),
      ...describeReplay(upload).map((line) => `  ${line}`),
    ]),
    ...(more > 0 ? [`And ${pluralize(more, 'more upload')}.`] : []),
  ];
}

async function replayUpload(
  { upload, trims }: Extract<RunPart, { upload: unknown }>,
  options: ReplayOptions,
  ownPolicy: PlacementPolicy | undefined,
): Promise<ReplayResult> {
  const events: RecordedEvent[] = [];
  for await (const page of upload.pages) events.push(...page);
  const replay = (supposing: ReplayOptions): ReplayResult => {
    const replayer = new Replayer(supposing, ownPolicy);
    for (const recorded of events) replayer.feed(recorded);
    return trims.reduce(withTrimReplayed, replayer.result());
  };
  try {
    return replay(options);
  } catch (error) {
    // The what-if does not apply to an upload that lacks its server, or has too few shares.
    if (!hasCode(error, 'INVALID_ARGUMENT')) throw error;
    return replay({ policy: options.policy });
  }
}

function isNotable({ ok, unchecked, whatIf }: ReplayResult): boolean {
  return !ok || unchecked.length > 0 || (whatIf?.changed ?? 0) > 0;
}
