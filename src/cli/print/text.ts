import { plainText } from '../../postmortem/index.js';

const TONES = { strong: 1, faint: 2, bad: 31, good: 32, warn: 33 };

export type Tone = keyof typeof TONES;
/** Text is never trusted. Colour is a property beside it, and no part of it. */
export type Span = string | { readonly text: string; readonly tone: Tone };
export type Line = Span | readonly Span[];

export function toned(tone: Tone, text: string): Span {
  return { text, tone };
}

/**
 * One of Waybill's own messages as lines, with the later ones indented. Names and servers' text in
 * such a message are quoted already, so its line ends are its own.
 */
export function messageLines(head: Line, message: string): Line[] {
  const [first = '', ...rest] = message.split('\n');
  return [[...spansOf(head), first], ...rest.map((line) => `  ${line.trim()}`)];
}

export function spansOf(line: Line): Span[] {
  return [line].flat();
}

/** The only way from text to a terminal. */
export function render(line: Line, hasColour: boolean): string {
  return spansOf(line)
    .map((span) => {
      if (typeof span === 'string') return plainText(span);
      const text = plainText(span.text);
      return hasColour && text !== '' ? `\x1b[${TONES[span.tone]}m${text}\x1b[0m` : text;
    })
    .join('');
}

export interface TableLayout {
  readonly head?: readonly string[];
  /** The columns that hold numbers. */
  readonly right?: readonly number[];
  readonly indent?: string;
}

/** Rows in aligned columns. Names go last, where a wide character shifts nothing. */
export function table(rows: readonly (readonly Span[])[], layout: TableLayout = {}): Line[] {
  const { head, right = [], indent = '' } = layout;
  const all = head ? [head.map((title) => toned('faint', title)), ...rows] : rows;
  const widths: number[] = [];
  for (const row of all) {
    row.forEach((cell, column) => (widths[column] = Math.max(widths[column] ?? 0, widthOf(cell))));
  }
  return all.map((row) => {
    const last = row.findLastIndex((cell) => widthOf(cell) > 0);
    const cells = row.slice(0, last + 1).flatMap((cell, column) => {
      if (widths[column] === 0) return [];
      const padding = ' '.repeat((widths[column] ?? 0) - widthOf(cell));
      const gap = column === last ? '' : '  ';
      return right.includes(column) ? [padding, cell, gap] : [cell, gap && padding + gap];
    });
    return [indent, ...cells];
  });
}

/** Named values, one a line. A null value is left out. */
export function facts(values: Readonly<Record<string, Span | null>>): Line[] {
  const rows = Object.entries(values).flatMap(([name, value]) =>
    value === null ? [] : [[toned('faint', name), value]],
  );
  return table(rows, { indent: '  ' });
}

function widthOf(span: Span): number {
  return render(span, false).length;
}
