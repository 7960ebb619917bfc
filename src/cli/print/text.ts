import { plainText } from '../../postmortem/plain-text.js';

const TONES = { strong: 1, faint: 2, bad: 31, good: 32, warn: 33 };

export type Tone = keyof typeof TONES;
/**
 * A piece of untrusted text. Its colour is a separate property, so the text holds no escape codes.
 */
export type Span = string | { readonly text: string; readonly tone: Tone };
export type Line = Span | readonly Span[];

export function toned(tone: Tone, text: string): Span {
  return { text, tone };
}

/**
 * Splits one of Waybill's own messages into lines, and indents all but the first. Untrusted text in
 * such a message is already quoted, so it cannot add a line.
 */
export function messageLines(head: Line, message: string): Line[] {
  const [first = '', ...rest] = message.split('\n');
  return [[...spansOf(head), first], ...rest.map((line) => `  ${line.trim()}`)];
}

export function spansOf(line: Line): Span[] {
  return [line].flat();
}

/** Escapes a line and adds its colours. All text for a terminal must go through this. */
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

/**
 * Formats rows in aligned columns. Put names last, where wide characters cannot misalign the rest.
 */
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

/** Formats named values, one per line. A null value is left out. */
export function fieldLines(values: Readonly<Record<string, Span | null>>): Line[] {
  const rows = Object.entries(values).flatMap(([name, value]) =>
    value === null ? [] : [[toned('faint', name), value]],
  );
  return table(rows, { indent: '  ' });
}

function widthOf(span: Span): number {
  return render(span, false).length;
}
