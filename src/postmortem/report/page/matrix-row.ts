import type { Cell, ShareRow } from '../report-data.js';
import { createElement } from './dom.js';

const UNHEARD: ShareRow = { condition: 'not heard', cells: [] };
const MEANINGS: Record<Cell[1] | 'matched', string> = {
  planned: 'planned',
  partial: 'under way',
  needless: 'given up',
  held: 'complete',
  matched: 'complete, and in the matching',
  uncounted: 'complete, but not counted',
  corrupt: 'corrupt',
};

/** One server's shares and its condition. */
export class MatrixRow {
  readonly #marks: HTMLElement[];
  readonly #condition = createElement('td', 'condition');
  #shown: readonly [ShareRow, number | undefined] | undefined;

  constructor(parent: HTMLTableRowElement, total: number) {
    this.#marks = Array.from({ length: total }, () => createElement('i', 'cell'));
    parent.append(
      ...this.#marks.map((mark) => createElement('td', 'share', mark)),
      this.#condition,
    );
  }

  show(row = UNHEARD, matched: number | undefined): void {
    if (this.#shown?.[0] === row && this.#shown[1] === matched) return;
    for (const [share] of this.#shown?.[0].cells ?? []) this.#mark(share, '', '');
    this.#shown = [row, matched];
    for (const [share, held, percent] of row.cells) {
      const kind = share === matched ? 'matched' : held;
      const sent = percent === undefined ? '' : `, ${percent}% sent`;
      this.#mark(share, kind, `Share ${share}: ${MEANINGS[kind]}${sent}`, percent);
    }
    const { condition, message = '' } = row;
    this.#condition.textContent = condition;
    this.#condition.dataset.condition = condition;
    this.#condition.title = message;
  }

  #mark(share: number, kind: string, title: string, percent = 0): void {
    const mark = this.#marks[share];
    if (!mark) return;
    mark.className = `cell ${kind}`;
    mark.title = title;
    mark.role = title === '' ? null : 'img';
    mark.style.setProperty('--sent', `${percent}%`);
  }
}
