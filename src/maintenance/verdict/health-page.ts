import type { Waybill } from '../../api/waybill.js';
import { formatBytes, formatDuration, formatTime, pluralize } from '../../base/format-text.js';
import { htmlPage } from '../../postmortem/report/html-page.js';
import { markup, type Markup } from '../../postmortem/report/markup.js';
import { headerCard, type Headline } from '../../postmortem/report/verdict-section.js';
import type { Run, RunOutcome } from '../../postmortem/run/run.js';
import { runtimeOf } from '../../runtime/runtime.js';
import { ageOf } from './advice.js';
import type { HealthReport, HealthVerdict, ServerHealth } from './health-report.js';

type Tone = Headline['tone'];

const RECENT_RUNS = 20;
const HEADLINES: Record<HealthVerdict, Headline> = {
  safe: { title: 'Safe', tone: 'good' },
  degraded: { title: 'Degraded', tone: 'warn' },
  lost: { title: 'Lost', tone: 'bad' },
  unknown: { title: 'Unknown', tone: 'gap' },
};
const SERVER_TONES: Record<ServerHealth['state'], Tone> = {
  ok: 'good',
  away: 'bad',
  full: 'warn',
  draining: 'plain',
  unknown: 'gap',
};
const RUN_TONES: Record<RunOutcome, Tone> = {
  ok: 'good',
  degraded: 'warn',
  failed: 'bad',
  interrupted: 'gap',
  running: 'plain',
};

/** Draws a report and the home's recent runs as one HTML document, which needs no network and no script. */
export async function formatHealthPage(waybill: Waybill, report: HealthReport): Promise<string> {
  const headline = HEADLINES[report.verdict];
  const header = headerCard({
    ...headline,
    origin: `Waybill health · ${formatTime(report.time)}`,
    label: report.message,
    answers: report.nextStep === null ? [] : [['Next step', report.nextStep]],
    figures: figuresOf(report),
  });
  const body = markup`${header}
<main>
${problemSection(report)}
${lostSection(report)}
${serverSection(report)}
${vaultSection(report)}
${runSection(await latestRuns(waybill))}
</main>`;
  return htmlPage(headline.title, body);
}

async function latestRuns(waybill: Waybill): Promise<Run[]> {
  const runs: Run[] = [];
  if (runtimeOf(waybill).settings.hasJournal?.() === false) return runs;
  for await (const run of waybill.runs.list({ last: RECENT_RUNS })) runs.unshift(run);
  return runs;
}

function figuresOf(report: HealthReport): (readonly [string, string, string])[] {
  const { tolerableLosses, servers, files, maintainedAt, time } = report;
  const troubled = report.degradedFiles + report.unreachableFiles + report.lostFiles;
  const stored = servers.reduce((sum, { storedBytes }) => sum + storedBytes, 0);
  const maintained = maintainedAt === null ? 'never' : `${ageOf(maintainedAt, time)} ago`;
  return [
    [
      'Can still lose',
      String(Math.max(0, tolerableLosses)),
      `of ${pluralize(servers.length, 'server')}`,
    ],
    ['Files', count(files), `${count(troubled)} in trouble`],
    ['Stored', formatBytes(stored), 'on all servers'],
    ['Maintained', maintained, ''],
  ];
}

function problemSection({ problems }: HealthReport): Markup | null {
  const rows = problems.map(({ level, message, nextStep }) => {
    const tone = level === 'warning' ? 'warn' : HEADLINES[level].tone;
    return markup`<tr><td>${badge(tone, level)}</td><td>${message}</td><td>${nextStep}</td></tr>`;
  });
  return tableCard('problems', 'Problems', ['', 'What is wrong', 'What to do'], rows);
}

function lostSection({ lostNames }: HealthReport): Markup | null {
  const rows = lostNames.map((name) => markup`<tr><td>${name}</td></tr>`);
  return tableCard('lost', 'Lost', ['Name'], rows);
}

function serverSection({ servers, time }: HealthReport): Markup | null {
  const rows = servers.map((server) => {
    const { id, kind, state, awaySince } = server;
    const since = awaySince !== null && ` for ${ageOf(awaySince, time)}`;
    return markup`<tr><th scope="row">${id} <span class="hint">${kind}</span></th>
<td>${badge(SERVER_TONES[state], state)}${since}</td>
<td>${spaceOf(server)}</td><td>${scrubOf(server, time)}</td></tr>`;
  });
  return tableCard('grid', 'Servers', ['Server', 'State', 'Space', 'Read back'], rows);
}

function spaceOf({ id, storedBytes, freeBytes }: ServerHealth): Markup {
  const stored = `${formatBytes(storedBytes)} stored`;
  if (freeBytes === null) return markup`${stored}, no known limit`;
  const part = storedBytes / (storedBytes + freeBytes || 1);
  return markup`${bar(`Space on ${id}`, part)}${stored}, ${formatBytes(freeBytes)} free`;
}

function scrubOf(server: ServerHealth, now: number): Markup {
  const { id, storedBytes, verifiedBytes, scrubEveryMs, lastVerifiedAt } = server;
  if (scrubEveryMs === null) return markup`never, by its settings`;
  if (lastVerifiedAt === null) return markup`not yet`;
  const part = verifiedBytes / (storedBytes || 1);
  const amount = `${Math.floor(100 * part)}% in ${formatDuration(scrubEveryMs)}`;
  return markup`${bar(`Read back on ${id}`, part)}${amount}, last ${ageOf(lastVerifiedAt, now)} ago`;
}

function vaultSection({ vaults }: HealthReport): Markup | null {
  const rows = vaults.map(({ name, verdict, tolerableLosses, files, degradedFiles, lostFiles }) => {
    const margin = tolerableLosses < 0 ? 'none' : pluralize(tolerableLosses, 'server');
    return markup`<tr><th scope="row">${name}</th><td>${badge(HEADLINES[verdict].tone, verdict)}</td>
<td>${margin}</td><td>${count(files)}, of which ${count(degradedFiles)} degraded and ${count(lostFiles)} lost</td></tr>`;
  });
  return tableCard('vaults', 'Vaults', ['Vault', 'Verdict', 'Can still lose', 'Files'], rows);
}

function runSection(runs: readonly Run[]): Markup | null {
  const rows = runs.map(({ id, kind, label, startedAt, outcome, cause, effect }) => {
    const time = formatTime(startedAt).replace(/:\d\d\.\d+/, '');
    return markup`<tr><td>${time}</td><td>${badge(RUN_TONES[outcome], outcome)}</td>
<td>${kind} ${label}</td><td><code>${id}</code></td><td>${cause ?? effect}</td></tr>`;
  });
  return tableCard('runs', 'Recent runs', ['Started', 'Outcome', 'What', 'Run', 'Story'], rows);
}

function tableCard(
  id: string,
  title: string,
  head: readonly string[],
  rows: readonly Markup[],
): Markup | null {
  if (rows.length === 0) return null;
  return markup`<section class="card health" id="${id}"><h2>${title}</h2>
<div class="scroller"><table class="list">
<thead><tr>${head.map((name) => markup`<th>${name}</th>`)}</tr></thead>
<tbody>${rows}</tbody>
</table></div>
</section>`;
}

function badge(tone: Tone, text: string): Markup {
  return markup`<b class="${tone}">${text}</b>`;
}

function bar(label: string, part: number): Markup {
  return markup`<progress aria-label="${label}" value="${part.toFixed(3)}"></progress>`;
}

function count(amount: number): string {
  return amount.toLocaleString('en-US');
}
