import type { ReportData } from '../report-data.js';
import { Axis } from './axis.js';
import { TimelineTable } from './timeline-table.js';
import { find } from './dom.js';
import { clamp } from './lookup.js';
import { EventPanel } from './event-panel.js';

/** Holds the selected event and the visible range, and updates the page when they change. */
export class Viewer {
  readonly scrubber = find('#scrubber', HTMLElement);
  readonly #data: ReportData;
  readonly #table: TimelineTable;
  readonly #eventPanel: EventPanel;
  #axis: Axis;
  #index: number;
  #isPaintDue = false;

  constructor(data: ReportData) {
    this.#data = data;
    this.#table = new TimelineTable(data);
    this.#eventPanel = new EventPanel(data);
    this.#axis = new Axis(data, false);
    this.#index = data.times.length - 1;
    this.step(0);
  }

  /** Selects an event. The index is clamped, and NaN keeps the current selection. */
  goTo(index: number): void {
    const { times, texts } = this.#data;
    if (!Number.isNaN(index)) this.#index = clamp(Math.round(index), 0, times.length - 1);
    this.#table.show(this.#index);
    this.#eventPanel.show(this.#index);
    this.scrubber.ariaValueNow = String(this.#index + 1);
    this.scrubber.ariaValueText = `${this.#index + 1}: ${texts[this.#index] ?? ''}`;
    if (this.#axis.reveal(this.#index)) this.repaint();
    this.#placeCursor();
  }

  goToFraction(fraction: number): void {
    this.goTo(this.#axis.indexAt(fraction));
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

  zoom(factor: number, around = clamp(this.#axis.fractionOf(this.#index), 0, 1)): void {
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
    find('#timeline .name', HTMLElement).textContent = this.#axis.even ? 'event' : 'time';
    this.repaint();
  }

  /** Schedules a repaint, at most once per frame. */
  repaint(): void {
    if (this.#isPaintDue) return;
    this.#isPaintDue = true;
    requestAnimationFrame(() => {
      this.#isPaintDue = false;
      this.#table.paint(this.#axis, this.scrubber);
      this.#placeCursor();
    });
  }

  #placeCursor(): void {
    const cursor = find('#cursor', HTMLElement);
    const fraction = this.#axis.fractionOf(this.#index);
    cursor.hidden = fraction < -0.001 || fraction > 1.001;
    cursor.style.left = `${100 * fraction}%`;
  }
}
