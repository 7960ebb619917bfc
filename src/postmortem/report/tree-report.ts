import { formatBytes, formatDuration, formatTime, pluralize } from '../../base/format-text.js';
import type { Explanation } from '../explain/explanation.js';
import { htmlPage } from './html-page.js';
import { markup, type Markup } from './markup.js';
import { headerCard, HEADLINES } from './verdict-section.js';

type Reasons = Pick<Explanation, 'cause' | 'remedy'>;
type Counts = 'files' | 'directories' | 'bytes' | 'bytesSent' | 'unchangedFiles' | 'skippedCount';
type Lists = 'changedWhileRead' | 'goneEmpty' | 'missedServers' | 'unrenewed';

/** What a report shows of a run of `putTree`. The cap is no part of it. */
export interface TreeReport extends Reasons {
  readonly verdict: Explanation['verdict'] | 'incomplete';
  readonly run: Record<Counts | 'createdAt' | 'updatedAt' | 'fullHappiness', number> &
    Record<Lists, readonly string[]> & {
      readonly id: string;
      readonly label: string;
      readonly directory: string;
      readonly happiness: number | null;
      readonly error: { readonly code: string } | null;
      readonly skipped: readonly Record<'path' | 'code' | 'message', string>[];
    };
}

const NOTES: Record<Lists, string> = {
  changedWhileRead: 'Changed while it was read, and may be torn',
  goneEmpty: 'Had files at the last run, and is now empty or not mounted',
  missedServers: 'This server could not be used',
  unrenewed: 'This server did not renew a lease',
};

/**
 * Renders a tree's run as one HTML document, with the `sections` that every run has. With
 * `anonymize`, it has no name, path or free text.
 */
export function writeTreeReport(report: TreeReport, sections: Markup, anonymize: boolean): string {
  const { verdict, run } = report;
  const text = (value: string | null): string => (anonymize && value ? '(removed)' : (value ?? ''));
  const { title, tone } =
    verdict === 'incomplete'
      ? ({ title: 'Stored in part', tone: 'warn' } as const)
      : HEADLINES[verdict];
  const answers = Object.entries({
    Directory: text(run.directory),
    Error: run.error?.code ?? '',
    Cause: text(report.cause),
    Remedy: text(report.remedy),
  }).filter(([, answer]) => answer !== '');
  const header = headerCard({
    origin: `Waybill tree ${run.id} · ${formatTime(run.createdAt)}${anonymize ? ' · anonymized' : ''}`,
    title,
    tone,
    label: text(run.label),
    answers,
    figures: figuresOf(run),
  });
  const skipped = run.skipped.map(({ path, code, message }) => [text(path), code, text(message)]);
  const notes = (['changedWhileRead', 'goneEmpty', 'missedServers', 'unrenewed'] as const).flatMap(
    (list) => run[list].map((name) => [text(name), NOTES[list]]),
  );
  const body = markup`${header}
<main>
${sections}
${tableCard('Skipped', ['Path', 'Code', 'Reason'], skipped, run.skippedCount)}
${tableCard('Warnings', ['Name', 'Warning'], notes, 0)}
</main>`;
  return htmlPage(`${title}: ${anonymize ? run.id : run.label}`, body);
}

function figuresOf(run: TreeReport['run']): (readonly [string, string, string])[] {
  const happiness = run.happiness === null ? '-' : `${run.happiness} of ${run.fullHappiness}`;
  return [
    ['Happiness', happiness, 'the least of any file'],
    ['Files', run.files.toLocaleString('en-US'), `${run.unchangedFiles} unchanged`],
    ['Content', formatBytes(run.bytes), `in ${pluralize(run.directories, 'folder')}`],
    ['Sent', formatBytes(run.bytesSent), `in ${formatDuration(run.updatedAt - run.createdAt)}`],
  ];
}

/** `count` is the number of rows that there were, of which a run records only the first. */
function tableCard(
  title: string,
  head: readonly string[],
  rows: readonly (readonly string[])[],
  count: number,
): Markup | null {
  if (rows.length === 0) return null;
  const hint = count > rows.length && markup`<span class="hint">${rows.length} of ${count}</span>`;
  return markup`<section class="card">
<h2>${title}${hint}</h2>
<div class="scroller"><table class="list">
<thead><tr>${head.map((name) => markup`<th>${name}</th>`)}</tr></thead>
<tbody>${rows.map((row) => markup`<tr>${row.map((cell) => markup`<td>${cell}</td>`)}</tr>`)}</tbody>
</table></div>
</section>`;
}
