import { formatBytes, formatDuration, formatTime, pluralize } from '../../base/format-text.js';
import type { Explanation } from '../explain/explanation.js';
import type { Report } from './build-report.js';
import type { KeyEvent } from './key-events.js';
import { markup, type Markup } from './markup.js';

export interface Headline {
  readonly title: string;
  readonly tone: KeyEvent['tone'];
}

interface Header extends Headline {
  /** What the report is of, and when that began. */
  readonly origin: string;
  readonly label: string;
  readonly answers: readonly (readonly [term: string, text: string])[];
  readonly figures: readonly (readonly [term: string, value: string, note: string])[];
}

export const HEADLINES: Record<Explanation['verdict'], Headline> = {
  succeeded: { title: 'Succeeded', tone: 'good' },
  degraded: { title: 'Stored, below full happiness', tone: 'warn' },
  failed: { title: 'Failed', tone: 'bad' },
  paused: { title: 'Paused', tone: 'warn' },
  cancelled: { title: 'Cancelled', tone: 'plain' },
  interrupted: { title: 'Interrupted', tone: 'gap' },
  running: { title: 'Still running', tone: 'plain' },
};

export function headlineOf({ explanation }: Report): Headline {
  return explanation ? HEADLINES[explanation.verdict] : { title: 'No verdict', tone: 'plain' };
}

/** The report's header: the outcome, its cause and the remedy. It needs no script. */
export function verdictSection(report: Report): Markup {
  const { id, anonymized, request, data } = report;
  const subject = `Waybill ${request?.goal ?? 'upload'} ${id}`;
  return headerCard({
    ...headlineOf(report),
    origin: `${subject} · ${formatTime(data.times[0] ?? 0)}${anonymized ? ' · anonymized' : ''}`,
    label: request?.label ?? '',
    answers: answersOf(report),
    figures: figuresOf(report),
  });
}

export function headerCard(header: Header): Markup {
  const { title, tone, origin, label } = header;
  const answers = header.answers.map(([term, text]) => markup`<dt>${term}</dt><dd>${text}</dd>`);
  const figures = header.figures.map(
    ([term, value, note]) =>
      markup`<div><dt>${term}</dt><dd><b>${value}</b><span>${note}</span></dd></div>`,
  );
  return markup`<header class="card ${tone}">
<div>
<p class="origin">${origin}</p>
<h1><strong>${title}</strong> <span>${label}</span></h1>
<dl class="answers">${answers}</dl>
</div>
<dl class="figures">${figures}</dl>
</header>`;
}

function answersOf({ explanation, replay, request }: Report): (readonly [string, string])[] {
  const { divergence, events, standing } = replay;
  const answers: [string, string][] = [];
  if (explanation?.verdict === 'succeeded') {
    const { needed = 1, total = 1 } = request?.terms ?? {};
    const outcome =
      standing.storageIndex === null
        ? 'The file fits in its cap, so no server was needed.'
        : `${pluralize(total, 'server')} confirmed a share each, and any ${needed} of them restore the file.`;
    answers.push(['Outcome', outcome]);
  }
  if (explanation?.cause) answers.push(['Cause', explanation.cause]);
  if (explanation?.remedy) answers.push(['Remedy', explanation.remedy]);
  if (divergence) {
    const extent = explanation ? '' : ` The matrix and the figures stop at event ${events}.`;
    answers.push([
      'Replay',
      `It diverges at event ${divergence.seq}. ${divergence.message}${extent}`,
    ]);
  }
  return answers;
}

function figuresOf({
  request,
  replay,
  traffic,
  data,
}: Report): (readonly [string, string, string])[] {
  const { needed = 1, happy = 1, total = 1 } = request?.terms ?? {};
  const { happiness, size } = replay.standing;
  const { times, gaps } = data;
  const timeOf = (index: number): number => times.at(index) ?? 0;
  const idleMs = gaps.reduce((sum, { before }) => sum + timeOf(before) - timeOf(before - 1), 0);
  const workMs = Math.max(0, timeOf(-1) - timeOf(0) - idleMs);
  const requests = traffic.reduce((sum, server) => sum + server.requests, 0);
  const errors = traffic.flatMap(({ spans }) => spans.filter(([, , kind]) => kind === 'error'));
  const trusted = replay.unchecked.length > 0 ? 'plans unchecked' : 'replay agrees';
  return [
    ['Happiness', `${happiness} of ${total}`, `${happy} required`],
    ['File', size === null ? 'unread' : formatBytes(size), `any ${needed} of ${total} shares`],
    ['Working time', formatDuration(workMs), pluralize(gaps.length, 'break')],
    [
      'Requests',
      requests.toLocaleString('en-US'),
      `${errors.length.toLocaleString('en-US')} failed`,
    ],
    ['Events', times.length.toLocaleString('en-US'), replay.ok ? trusted : 'replay diverges'],
  ];
}
