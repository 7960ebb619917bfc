import type { ReportData } from '../report-data.js';
import { Axis } from './axis.js';
import { Board } from './board.js';
import { find } from './dom.js';
import { clamp } from './lookup.js';
import { Readout } from './readout.js';

/** Holds the selected event and the visible range, and updates the page when they change. */
export class Viewer {
  readonly scrubber = find('#scrubber', HTMLElement);
  readonly #data: ReportData;
  readonly #board: Board;
  readonly #readout: Readout;
  #axis: Axis;
  #index: number;
  #isPaintDue = false;

  constructor(data: ReportData) {
    this.#data = data;
    this.#board = new Board(data);
    this.#readout = new Readout(data);
    this.#axis = new Axis(data, false);
    this.#index = data.times.length - 1;
    this.step(0);
  }

  /** Selects an event. The index is clamped, and NaN keeps the current selection. */
  goTo(index: number): void {
    const { times, texts } = this.#data;
    if (!Number.isNaN(index)) this.#index = clamp(Math.round(index), 0, times.length - 1);
    this.#board.show(this.#index);
    this.#readout.show(this.#index);
    this.scrubber.ariaValueNow = String(this.#index + 1);
    this.scrubber.ariaValueText = `${this.#index + 1}: ${texts[this.#index] ?? ''}`;
    if (this.#axis.reveal(this.#index)) this.repaint();
    this.#placeCursor();
  }

  goToPart(part: number): void {
    this.goTo(this.#axis.indexAt(part));
  }

  step(events: number): void {
    this.goTo(this.#index + events);
  }

  nextNotable(): void {
    this.goTo(this.#data.notable.find((index) => index > this.#index) ?? Infinity);
  }

  previousNotable(): void {
    this.goTo(this.#data.notable.findLast((index) => index < this.#index) ?? 0);
  }

  zoom(factor: number, around = clamp(this.#axis.partOf(this.#index), 0, 1)): void {
    this.#axis.zoom(factor, around);
    this.repaint();
  }

  pan(parts: number): void {
    this.#axis.pan(parts);
    this.repaint();
  }

  toggleEven(): void {
    this.#axis = new Axis(this.#data, !this.#axis.even);
    find('[data-action=even]', HTMLElement).ariaPressed = String(this.#axis.even);
    find('#board .name', HTMLElement).textContent = this.#axis.even ? 'event' : 'time';
    this.repaint();
  }

  /** Schedules a repaint, at most once per frame. */
  repaint(): void {
    if (this.#isPaintDue) return;
    this.#isPaintDue = true;
    requestAnimationFrame(() => {
      this.#isPaintDue = false;
      this.#board.paint(this.#axis, this.scrubber);
      this.#placeCursor();
    });
  }

  #placeCursor(): void {
    const cursor = find('#cursor', HTMLElement);
    const part = this.#axis.partOf(this.#index);
    cursor.hidden = part < -0.001 || part > 1.001;
    cursor.style.left = `${100 * part}%`;
  }
}
