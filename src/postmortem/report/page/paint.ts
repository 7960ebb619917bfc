import { formatDuration } from '../../../base/format-text.js';
import type { Lane, ReportData, SpanKind } from '../report-data.js';
import type { Axis } from './axis.js';
import type { RowCanvas } from './row-canvas.js';

/** From the bottom layer up, so that one error among thousands of writes still shows. */
const BARS: readonly { kind: SpanKind; height: number; minWidth: number }[] = [
  { kind: 'abandoned', height: 10, minWidth: 1 },
  { kind: 'write', height: 10, minWidth: 1 },
  { kind: 'open', height: 10, minWidth: 2 },
  { kind: 'query', height: 14, minWidth: 2 },
  { kind: 'lost', height: 14, minWidth: 3 },
  { kind: 'refusal', height: 16, minWidth: 3 },
  { kind: 'error', height: 16, minWidth: 3 },
];
const MIN_TICK_PX = 84;
const TICKS_MS = [1, 10, 100, 1e3, 1e4, 6e4, 6e5, 36e5, 864e5, 864e6].flatMap((unit) =>
  unit === 1e4 || unit === 6e5 ? [unit, 1.5 * unit, 3 * unit] : [unit, 2 * unit, 5 * unit],
);

export function paintLane(row: RowCanvas, { spans }: Lane, { gaps }: ReportData): void {
  row.box('line', 0, row.width, row.height >> 1, 1);
  row.hatch(gaps);
  for (const { kind, height, minWidth } of BARS) {
    let paintedFrom = 0;
    let paintedTo = 0;
    for (const span of spans) {
      if (span[2] !== kind) continue;
      const from = row.x(span[0]);
      const to = row.x(span[1]);
      if (to < 0 || from > row.width) continue;
      const left = Math.min(from, row.width - minWidth);
      // Bars that are wide enough are set apart by a pixel.
      const right = Math.max(left + minWidth, to - from > 3 ? to - 1 : to);
      if (left >= paintedFrom && right <= paintedTo) continue;
      row.box(kind, left, right, (row.height - height) / 2, height);
      paintedFrom = left;
      paintedTo = right;
    }
  }
}

export function paintStates(row: RowCanvas, { states, gaps }: ReportData): void {
  // A state that passes in an instant gets a mark, on top of its neighbours.
  for (const brief of [false, true]) {
    for (const [position, [from, state]] of states.entries()) {
      const start = row.x(from);
      const right = row.x(states[position + 1]?.[0] ?? Infinity);
      if (right < 0 || start > row.width || right - start < 2 !== brief) continue;
      const left = Math.min(start, row.width - 2);
      row.box(`state-${state}`, left, Math.max(right, left + 2), 4, row.height - 8);
      if (brief) continue;
      const gapStart = row.x((gaps.find(({ before }) => before > from)?.before ?? Infinity) - 1);
      row.label('text', [state], left, Math.min(right, gapStart));
    }
    if (!brief) row.hatch(gaps);
  }
}

/** The axis: the time since the start or the event's number, and the length of each gap. */
export function paintRuler(row: RowCanvas, axis: Axis, { times, gaps }: ReportData): void {
  const pixelsEach = row.width / axis.width;
  const valueOf = (index: number): number =>
    axis.even ? index + 1 : (times[index] ?? 0) - (times[0] ?? 0);
  const least = MIN_TICK_PX / pixelsEach;
  const rounded =
    Math.ceil(least / 10 ** Math.floor(Math.log10(least))) * 10 ** Math.floor(Math.log10(least));
  const step = Math.max(1, (axis.even ? undefined : TICKS_MS.find((ms) => ms >= least)) ?? rounded);

  const starts = [0, ...gaps.map(({ before }) => before)];
  for (const [position, first] of starts.entries()) {
    const end = row.x((starts[position + 1] ?? times.length) - 1);
    const origin = axis.fractionOf(first) * row.width - valueOf(first) * pixelsEach;
    const firstTick = Math.ceil(Math.max(valueOf(first), -origin / pixelsEach) / step);
    for (let tick = 0; tick <= row.width / MIN_TICK_PX; tick++) {
      const value = (firstTick + tick) * step;
      const x = Math.round(origin + value * pixelsEach);
      if (x >= end) break;
      row.box('line', x, x + 1, 5);
      row.label('muted', [axis.even ? String(value) : formatOffset(value, step)], x, end, false);
    }
  }
  for (const { before, kind } of gaps) {
    const left = row.x(before - 1);
    const right = row.x(before);
    const length = formatDuration(Math.max(0, (times[before] ?? 0) - (times[before - 1] ?? 0)));
    const colour = kind === 'crash' ? 'gap' : 'muted';
    row.box(colour, left, right, 5, row.height - 10);
    row.label('card', [`${kind} ${length}`, kind], left, right);
  }
}

/** "0:05", "1:02:05" or "0:05.250". */
function formatOffset(ms: number, stepMs: number): string {
  const size = Math.abs(ms);
  const hours = Math.floor(size / 3_600_000);
  const rest = new Date(size % 3_600_000).toISOString().slice(14, stepMs < 1000 ? 23 : 19);
  return (ms < 0 ? '−' : '') + (hours > 0 ? `${hours}:${rest}` : rest.replace(/^0/, ''));
}
