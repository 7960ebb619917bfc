import type { ReportData } from '../report-data.js';
import type { Axis } from './axis.js';
import { find, make } from './dom.js';
import { valueAt } from './lookup.js';
import { MatrixRow } from './matrix-row.js';
import { paintLane, paintRuler, paintStates } from './paint.js';
import { Strip } from './strip.js';

/**
 * The table with a row per server: its requests over time, and its shares at the selected event.
 */
export class Board {
  readonly #data: ReportData;
  readonly #ruler = Strip.canvas();
  readonly #states = Strip.canvas();
  readonly #happiness = make('td');
  readonly #rows;

  constructor(data: ReportData) {
    this.#data = data;
    const table = find('#board', HTMLTableElement);
    const head = table.createTHead();
    this.#happiness.id = 'happiness';
    this.#happiness.colSpan = data.total + 1;
    head.append(
      make('tr', '', make('th', 'name', 'time'), make('td', 'lane', this.#ruler), this.#happiness),
      make(
        'tr',
        '',
        make('th', 'name', 'state'),
        make('td', 'lane', this.#states),
        ...Array.from({ length: data.total }, (_, share) => make('th', 'share', String(share))),
        make('th', 'condition', '← share'),
      ),
    );
    const body = table.createTBody();
    this.#rows = data.lanes.map((lane) => {
      const [name, canvas] = [make('th', 'name', lane.server), Strip.canvas()];
      name.scope = 'row';
      name.title = `${lane.server} (${lane.kind})`;
      const row = body.appendChild(make('tr', '', name, make('td', 'lane', canvas)));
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
    paintRuler(new Strip(this.#ruler, axis, colour), axis, this.#data);
    paintStates(new Strip(this.#states, axis, colour), this.#data);
    for (const { lane, canvas } of this.#rows) {
      paintLane(new Strip(canvas, axis, colour), lane, this.#data);
    }
    const frame = overlay.parentElement?.getBoundingClientRect().left ?? 0;
    const { left, width } = this.#ruler.getBoundingClientRect();
    overlay.style.left = `${left - frame}px`;
    overlay.style.width = `${width}px`;
  }

  show(index: number): void {
    const { matchings, happy, total } = this.#data;
    const matching = new Map(valueAt(matchings, index));
    for (const [place, { lane, shares }] of this.#rows.entries()) {
      shares.show(valueAt(lane.rows, index), matching.get(place));
    }
    const figure = make('b', matching.size >= happy ? 'enough' : '', String(matching.size));
    this.#happiness.replaceChildren('happiness ', figure, ` of ${total}, ${happy} required`);
  }
}
