import type { ReportData } from '../report-data.js';
import type { Axis } from './axis.js';
import { find, createElement } from './dom.js';
import { valueAt } from './lookup.js';
import { MatrixRow } from './matrix-row.js';
import { paintLane, paintRuler, paintStates } from './paint.js';
import { RowCanvas } from './row-canvas.js';

/**
 * The table with a row per server: its requests over time, and its shares at the selected event.
 */
export class TimelineTable {
  readonly #data: ReportData;
  readonly #ruler = RowCanvas.canvas();
  readonly #states = RowCanvas.canvas();
  readonly #happiness = createElement('td');
  readonly #rows;

  constructor(data: ReportData) {
    this.#data = data;
    const table = find('#timeline', HTMLTableElement);
    const head = table.createTHead();
    this.#happiness.id = 'happiness';
    this.#happiness.colSpan = data.total + 1;
    head.append(
      createElement(
        'tr',
        '',
        createElement('th', 'name', 'time'),
        createElement('td', 'lane', this.#ruler),
        this.#happiness,
      ),
      createElement(
        'tr',
        '',
        createElement('th', 'name', 'state'),
        createElement('td', 'lane', this.#states),
        ...Array.from({ length: data.total }, (_, share) =>
          createElement('th', 'share', String(share)),
        ),
        createElement('th', 'condition', '← share'),
      ),
    );
    const body = table.createTBody();
    this.#rows = data.lanes.map((lane) => {
      const name = createElement('th', 'name', lane.server);
      const canvas = RowCanvas.canvas();
      name.scope = 'row';
      name.title = `${lane.server} (${lane.kind})`;
      const row = body.appendChild(
        createElement('tr', '', name, createElement('td', 'lane', canvas)),
      );
      return { lane, canvas, shares: new MatrixRow(row, data.total) };
    });
  }

  /** Draws the lanes, and positions the overlay on top of them. */
  paint(axis: Axis, overlay: HTMLElement): void {
    const colours = new Map<string, string>();
    const style = getComputedStyle(document.body);
    const colour = (name: string): string => {
      const value = colours.get(name) ?? style.getPropertyValue(`--${name}`);
      colours.set(name, value);
      return value;
    };
    paintRuler(new RowCanvas(this.#ruler, axis, colour), axis, this.#data);
    paintStates(new RowCanvas(this.#states, axis, colour), this.#data);
    for (const { lane, canvas } of this.#rows) {
      paintLane(new RowCanvas(canvas, axis, colour), lane, this.#data);
    }
    const frame = overlay.parentElement?.getBoundingClientRect().left ?? 0;
    const { left, width } = this.#ruler.getBoundingClientRect();
    overlay.style.left = `${left - frame}px`;
    overlay.style.width = `${width}px`;
  }

  show(index: number): void {
    const { matchings, happy, total } = this.#data;
    const matching = new Map(valueAt(matchings, index));
    for (const [position, { lane, shares }] of this.#rows.entries()) {
      shares.show(valueAt(lane.rows, index), matching.get(position));
    }
    const figure = createElement(
      'b',
      matching.size >= happy ? 'enough' : '',
      String(matching.size),
    );
    this.#happiness.replaceChildren('happiness ', figure, ` of ${total}, ${happy} required`);
  }
}
