import { formatBytes, formatDuration, formatTime } from '../../../base/format-text.js';
import type { PlacementPolicy } from '../../../placement/layout.js';
import type { RunRecording } from '../../run/run-recording.js';
import type { Run, RunOutcome } from '../../run/run.js';
import { htmlPage } from '../html-page.js';
import { markup } from '../markup.js';
import { headerCard, HEADLINES, type Headline } from '../verdict-section.js';
import { runSections } from './run-sections.js';

const RUN_HEADLINES: Record<RunOutcome, Headline> = {
  ok: HEADLINES.succeeded,
  degraded: { title: 'Degraded', tone: 'warn' },
  failed: HEADLINES.failed,
  interrupted: HEADLINES.interrupted,
  running: HEADLINES.running,
};

/** Renders the report of a run as one HTML document. */
export async function writeRunReport(
  recording: RunRecording,
  policy?: PlacementPolicy,
): Promise<string> {
  const { run, anonymized } = recording;
  const headline = RUN_HEADLINES[run.outcome];
  const label = `${run.kind} ${run.label}`.trim();
  const header = headerCard({
    ...headline,
    origin: `Waybill run ${run.id} · ${formatTime(run.startedAt)}${anonymized ? ' · anonymized' : ''}`,
    label,
    answers: answersOf(run),
    figures: figuresOf(run),
  });
  const body = markup`${header}
<main>
${await runSections(recording, policy)}
</main>`;
  return htmlPage(`${headline.title}: ${label}`, body);
}

function answersOf({
  outcome,
  effect,
  cause,
  remedy,
  settledBy,
}: Run): (readonly [string, string])[] {
  const answers = {
    Outcome: outcome === 'ok' ? effect : null,
    Cause: cause,
    Remedy: settledBy === null ? remedy : `None is needed since the run ${settledBy}.`,
  };
  return Object.entries(answers).flatMap(([term, text]) => (text ? [[term, text] as const] : []));
}

function figuresOf(run: Run): (readonly [string, string, string])[] {
  const { servers, uploads, commits } = run;
  const sum = (field: 'requests' | 'failures' | 'bytesSent' | 'bytesRead'): number =>
    servers.reduce((total, tally) => total + tally[field], 0);
  const count = (amount: number): string => amount.toLocaleString('en-US');
  return [
    ['Uploads', count(uploads.begun), `${count(uploads.stored)} stored`],
    ['Requests', count(sum('requests')), `${count(sum('failures'))} failed`],
    ['Sent', formatBytes(sum('bytesSent')), `${formatBytes(sum('bytesRead'))} read`],
    [
      'Time',
      formatDuration(Math.max(0, run.updatedAt - run.startedAt)),
      `${count(commits)} commits`,
    ],
  ];
}
