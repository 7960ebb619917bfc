import type { ReportData } from '../report-data.js';
import { clamp, lastAtMost } from './lookup.js';

/** The width of a gap, as a fraction of the working time, and the limit for all gaps together. */
const GAP_FRACTION = 0.11;
const MAX_GAPS_FRACTION = 0.3;
/** The closest zoom shows this many milliseconds, or events. */
const MIN_WIDTH = 8;

/**
 * Maps events to horizontal positions in the visible range. A fraction runs from 0 to 1 across it.
 */
export class Axis {
  /** Events are spaced evenly, and not by their times. */
  readonly even: boolean;
  readonly #positions: Float64Array;
  readonly #length: number;
  #start = 0;
  #width: number;

  constructor({ times, gaps }: ReportData, even: boolean) {
    this.even = even;
    const afterGap = new Set(gaps.map(({ before }) => before));
    const steps = times.map((time, index) => {
      if (index === 0 || afterGap.has(index)) return 0;
      // A clock may have been set back.
      return even ? 1 : Math.max(0, time - (times[index - 1] ?? time));
    });
    const working = steps.reduce((sum, step) => sum + step, 0) || 1;
    const gapLength = working * Math.min(GAP_FRACTION, MAX_GAPS_FRACTION / gaps.length);
    let position = 0;
    this.#positions = Float64Array.from(
      steps,
      (step, index) => (position += afterGap.has(index) ? gapLength : step),
    );
    this.#length = position || 1;
    this.#width = this.#length;
  }

  /** The length of the visible range, in milliseconds or events. */
  get width(): number {
    return this.#width;
  }

  fractionOf(index: number): number {
    return ((this.#positions[index] ?? this.#length) - this.#start) / this.#width;
  }

  /** The index of the nearest event. If several have the same position, it is the last of them. */
  indexAt(fraction: number): number {
    const lastUpTo = (limit: number): number =>
      Math.max(
        0,
        lastAtMost(this.#positions.length, (index) => this.fractionOf(index), limit),
      );
    const before = lastUpTo(fraction);
    const nextFraction = this.fractionOf(before + 1);
    return nextFraction - fraction < fraction - this.fractionOf(before)
      ? lastUpTo(nextFraction)
      : before;
  }

  /** Zooms by a factor, keeping the position at the fraction `around` fixed. */
  zoom(factor: number, around: number): void {
    const width = clamp(this.#width / factor, Math.min(MIN_WIDTH, this.#length), this.#length);
    this.#start += (this.#width - width) * around;
    this.#width = width;
    this.pan(0);
  }

  pan(parts: number): void {
    this.#start = clamp(this.#start + parts * this.#width, 0, this.#length - this.#width);
  }

  /** Scrolls an event into view. Returns whether the view moved. */
  reveal(index: number): boolean {
    const fraction = this.fractionOf(index);
    if (fraction >= 0 && fraction <= 1) return false;
    this.pan(fraction - 0.5);
    return true;
  }
}
