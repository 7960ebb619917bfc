import { formatBytes, formatDuration, pluralize } from '../../base/format-text.js';
import type { Report } from './build-report.js';
import type { KeyEvent } from './key-events.js';
import type { Traffic } from './lane-recorder.js';
import { markup, type Markup } from './markup.js';
import type { SpanKind } from './report-data.js';

/** The list shows at most this many key events from the start, and as many from the end. */
const MAX_KEY_EVENTS_PER_END = 100;

const LANE_KEYS = [
  ['write', 'share data'],
  ['query', 'other request'],
  ['refusal', 'refused'],
  ['error', 'failed'],
  ['lost', 'unanswered'],
  ['abandoned', 'abandoned'],
] as const;
const CELL_KEYS = [
  ['matched', 'in the matching'],
  ['held', 'complete'],
  ['partial', 'under way'],
  ['planned', 'planned'],
  ['needless', 'given up'],
  ['uncounted', 'not counted'],
  ['corrupt', 'corrupt'],
] as const;

/** The section that the page's script fills with the timeline and the share matrix. */
export function timelineSection({ data }: Report): Markup {
  const button = (action: string, name: string, face: string): Markup =>
    markup`<button data-action="${action}" title="${name}" aria-label="${name}">${face}</button>`;
  return markup`<noscript><p class="card">The timeline and the matrix need JavaScript.</p></noscript>
<section class="card scripted" aria-label="Timeline and shares">
<div class="toolbar">
<div class="buttons">${[
    button('previous-notable', 'Previous notable event (P)', '«'),
    button('previous', 'Previous event (←)', '‹'),
    button('next', 'Next event (→)', '›'),
    button('next-notable', 'Next notable event (N)', '»'),
  ]}</div>
<label>Event <input id="seq" type="number" min="1" max="${data.times.length}"> of ${data.times.length.toLocaleString('en-US')}</label>
<time id="time"></time>
<ol id="states" aria-label="States of the machine"></ol>
<div class="buttons">${[
    button('zoom-out', 'Zoom out (−)', '−'),
    button('zoom-in', 'Zoom in (+)', '+'),
    button('fit', 'Show everything (0)', 'Fit'),
  ]}<button data-action="even" title="Space the events evenly (E)" aria-pressed="false">By event</button></div>
</div>
<div class="scroller"><div class="stage">
<table id="timeline"></table>
<div id="scrubber" role="slider" tabindex="0" aria-label="Event" aria-valuemin="1" aria-valuemax="${data.times.length}"><div id="cursor"></div></div>
</div></div>
<div class="legend">
<ul>${LANE_KEYS.map(([kind, name]) => markup`<li><i class="bar ${kind}"></i>${name}</li>`)}</ul>
<ul>${CELL_KEYS.map(([kind, name]) => markup`<li><i class="cell ${kind}"></i>${name}</li>`)}</ul>
</div>
</section>`;
}

export function keyEventSection({ keyEvents }: Report): Markup {
  const item = ({ index, tone, text }: KeyEvent): Markup =>
    markup`<li class="${tone}"><a href="#${index + 1}"><span>${index + 1}</span><span>${text}</span></a></li>`;
  const first = keyEvents.slice(0, MAX_KEY_EVENTS_PER_END);
  const last = keyEvents.slice(MAX_KEY_EVENTS_PER_END).slice(-MAX_KEY_EVENTS_PER_END);
  const omitted = keyEvents.length - first.length - last.length;
  const omission = markup`<li class="hint">${pluralize(omitted, 'more moment')}: step to them with N and P.</li>`;
  return markup`<div class="pair">
<section class="card"><h2>What happened</h2>
<ol id="key-events">${first.map(item)}${omitted > 0 && omission}${last.map(item)}</ol>
</section>
<section class="card scripted"><h2>Events <span class="hint">← → step · Shift by 10 · N P notable · + − or Ctrl and the wheel zoom</span></h2>
<ol id="events"></ol>
</section>
</div>`;
}

export function serverSection({ traffic }: Report): Markup {
  const titles = ['Requests', 'Refused', 'Failed', 'Unanswered', 'Median latency', 'Share data'];
  return markup`<section class="card"><h2>Servers</h2>
<div class="scroller"><table id="servers">
<thead><tr><th>Server</th><th>Kind</th>${titles.map((title) => markup`<th class="number">${title}</th>`)}<th>Last error</th></tr></thead>
<tbody>${traffic.map(serverRow)}</tbody>
</table></div>
</section>`;
}

function serverRow(traffic: Traffic): Markup {
  const { server, kind, spans, requests, bytes, latenciesMs, lastError: lastTrouble } = traffic;
  const tally = (wanted: SpanKind): number => spans.filter((span) => span[2] === wanted).length;
  const medianMs = latenciesMs.toSorted((a, b) => a - b)[latenciesMs.length >> 1];
  const numbers = [
    ...[requests, tally('refusal'), tally('error'), tally('lost')].map((amount) =>
      amount === 0 ? '–' : amount.toLocaleString('en-US'),
    ),
    medianMs === undefined ? '–' : formatDuration(medianMs),
    bytes === 0 ? '–' : formatBytes(bytes),
  ].map((text) => markup`<td class="number">${text}</td>`);
  return markup`<tr><th scope="row">${server}</th><td>${kind}</td>${numbers}<td>${lastTrouble}</td></tr>`;
}
