import { formatBytes, formatDuration, pluralize } from '../../../base/format-text.js';
import type { UploadMark } from '../../../journal/runs/audit-entry.js';
import type { ServerTally } from '../../../journal/runs/run-record.js';
import type { PlacementPolicy } from '../../../placement/layout.js';
import type { RunRecording } from '../../run/run-recording.js';
import type { Run } from '../../run/run.js';
import { buildReport, type Report } from '../build-report.js';
import { markup, type Markup } from '../markup.js';
import { COLUMNS, Lane, RunLanes, type Mark } from './run-lanes.js';

/** So many troubled uploads are told in full. The ids of so many more are listed. */
const MAX_TOLD_UPLOADS = 50;
const MAX_LISTED_UPLOADS = 5000;
const MAX_KEY_EVENTS = 30;
const AXIS_STEPS = 4;

const LEGEND: readonly (readonly [Mark, string])[] = [
  ['write', 'stored, written or committed'],
  ['query', 'read'],
  ['refusal', 'full, or short of servers'],
  ['error', 'failed'],
  ['lost', 'paused or cut off'],
];
const UPLOAD_STATES: Partial<Record<UploadMark['state'], readonly [tone: string, text: string]>> = {
  begun: ['gap', 'cut off'],
  degraded: ['warn', 'short of servers'],
  fail: ['bad', 'failed'],
  pause: ['warn', 'paused'],
};

/** The lanes, the servers and the troubled uploads of a run. They need no script. */
export async function runSections(
  { run, parts }: RunRecording,
  policy?: PlacementPolicy,
): Promise<Markup> {
  const lanes = new RunLanes(run.startedAt, run.updatedAt);
  const told: Report[] = [];
  let wanted: ReadonlySet<string> | undefined;
  for await (const part of parts) {
    if ('entries' in part) {
      for (const entry of part.entries) lanes.add(entry);
      continue;
    }
    lanes.finish(run.outcome === 'running');
    wanted ??= new Set(worstFirst(lanes.troubled).slice(0, MAX_TOLD_UPLOADS));
    if (wanted.has(part.upload.id)) told.push(await buildReport(part.upload, policy));
  }
  lanes.finish(run.outcome === 'running');
  return markup`${laneSection(run, lanes)}
${serverSection(run)}
${troubleSection(lanes.troubled, told)}`;
}

/** An upload that is only short of servers comes after those that did not end. */
function worstFirst(troubled: RunLanes['troubled']): string[] {
  const rankOf = (id: string): number => Number(troubled.get(id) === 'degraded');
  return [...troubled.keys()].sort((left, right) => rankOf(left) - rankOf(right));
}

function laneSection(run: Run, lanes: RunLanes): Markup {
  const { servers, uploads, commits, pruned } = run;
  if (pruned) {
    return markup`<section class="card"><p>The audit of this run was pruned.</p></section>`;
  }
  const rows = [
    uploads.begun > 0 && laneRow('Uploads', lanes.uploads, count(uploads.begun)),
    lanes.commits.bars().length > 0 && laneRow('Commits', lanes.commits, count(commits)),
    ...servers.map(({ server, requests }) =>
      laneRow(server, lanes.servers.get(server) ?? new Lane(), count(requests)),
    ),
  ];
  const legend = LEGEND.map(([mark, name]) => markup`<li><i class="bar ${mark}"></i>${name}</li>`);
  return markup`<section class="card" aria-label="Lanes">
<table id="lanes">
<thead><tr><th></th><td><ol class="axis">${axisOf(run)}</ol></td><td></td></tr></thead>
<tbody>${rows}</tbody>
</table>
<div class="legend"><ul>${legend}</ul></div>
</section>`;
}

function laneRow(name: string, lane: Lane, total: string): Markup {
  const bars = lane
    .bars()
    .map(
      ({ mark, from, columns }) =>
        markup`<rect class="${mark}" x="${from}" width="${columns}" height="1"/>`,
    );
  return markup`<tr><th scope="row">${name}</th><td><svg viewBox="0 0 ${COLUMNS} 1" preserveAspectRatio="none" role="img" aria-label="${name} over time">${bars}</svg></td><td>${total}</td></tr>`;
}

function axisOf({ startedAt, updatedAt }: Run): Markup[] {
  return Array.from({ length: AXIS_STEPS + 1 }, (_, step) => {
    const afterMs = (Math.max(0, updatedAt - startedAt) * step) / AXIS_STEPS;
    return markup`<li>${step === 0 ? 'start' : `+${formatDuration(afterMs)}`}</li>`;
  });
}

function serverSection({ servers }: Run): Markup | null {
  if (servers.length === 0) return null;
  const titles = ['Requests', 'Failed', 'Sent', 'Read'].map(
    (title) => markup`<th class="number">${title}</th>`,
  );
  return markup`<section class="card"><h2>Servers</h2>
<div class="scroller"><table id="servers">
<thead><tr><th>Server</th>${titles}<th>Trouble</th></tr></thead>
<tbody>${servers.map(serverRow)}</tbody>
</table></div>
</section>`;
}

function serverRow({
  server,
  requests,
  failures,
  bytesSent,
  bytesRead,
  problems,
}: ServerTally): Markup {
  const numbers = [
    count(requests),
    failures === 0 ? '–' : count(failures),
    ...[bytesSent, bytesRead].map((bytes) => (bytes === 0 ? '–' : formatBytes(bytes))),
  ].map((text) => markup`<td class="number">${text}</td>`);
  const troubles = problems.map((problem) => {
    const times = problem.count > 0 ? `, ${pluralize(problem.count, 'time')}` : '';
    return markup`<p><b>${problem.condition}${times}.</b> ${problem.message}</p>`;
  });
  return markup`<tr><th scope="row">${server}</th>${numbers}<td>${troubles}</td></tr>`;
}

function troubleSection(troubled: RunLanes['troubled'], told: readonly Report[]): Markup | null {
  if (troubled.size === 0) return null;
  const ids = worstFirst(troubled);
  const reports = new Map(told.map((report) => [report.id, report]));
  const details = ids
    .flatMap((id) => reports.get(id) ?? [])
    .map((report) => uploadDetails(report, troubled.get(report.id) ?? 'begun'));
  const others = ids.filter((id) => !reports.has(id));
  const listed = others.slice(0, MAX_LISTED_UPLOADS).join(' ');
  const rest = markup`<details><summary>${pluralize(others.length, 'more upload')}</summary><p><code>${listed}</code></p></details>`;
  return markup`<section class="card" id="troubled">
<h2>Uploads that had trouble<span class="hint">${count(troubled.size)} · “waybill report ID -o FILE” draws any of them in full</span></h2>
${details}${others.length > 0 && rest}
</section>`;
}

function uploadDetails(report: Report, state: UploadMark['state']): Markup {
  const { id, request, explanation, keyEvents } = report;
  const [tone, text] = UPLOAD_STATES[state] ?? ['plain', state];
  const moments = keyEvents
    .slice(-MAX_KEY_EVENTS)
    .map(
      (event) =>
        markup`<li class="${event.tone}"><span>${event.index + 1}</span> ${event.text}</li>`,
    );
  return markup`<details class="${tone}"><summary><code>${id}</code> <b>${text}</b> ${request?.label ?? ''}</summary>
<p>${explanation?.cause ?? ''}</p>
<ol>${moments}</ol>
<p><code>waybill report ${id} -o upload.html</code></p>
</details>`;
}

function count(amount: number): string {
  return amount.toLocaleString('en-US');
}
