import { monotonicMs, systemClock } from '../../base/clock.js';
import { formatBytes, formatDuration } from '../../base/format-text.js';
import type { SafeStream } from './safe-stream.js';
import { render, toned, type Span } from './text.js';

const REDRAW_MS = 100;
/** The rate and the time left are estimated from this many samples, which cover ten seconds. */
const MAX_SAMPLES = 100;
const MIN_SPAN_MS = 500;
const BAR_COLUMNS = { min: 8, max: 30 };
/** The columns taken by the verb, the percentage, the rate and the time left. */
const FIGURE_COLUMNS = 44;
const CLEAR_LINE = '\r\x1b[K';

/** The progress of some work, as the bar shows it. */
export interface ProgressState {
  /** Such as "Sending". A new verb starts the estimates afresh. */
  readonly verb: string;
  readonly subject: string;
  /** From 0 to 1. Null while the total is unknown. */
  readonly fraction: number | null;
  /** The bytes transferred so far, from which the rate is computed. */
  readonly movedBytes?: number;
}

type Sample = ProgressState & { readonly timeMs: number };

/** A progress line that is redrawn in place. It prints nothing unless the stream is a terminal. */
export class ProgressBar {
  readonly #stream: SafeStream;
  #samples: Sample[] = [];
  #isDrawn = false;

  constructor(stream: SafeStream) {
    this.#stream = stream;
  }

  get isVisible(): boolean {
    return this.#stream.isTerminal;
  }

  /**
   * Redraws the bar from `measure` until the work ends, so that a stall shows as a falling rate.
   */
  async during<T>(work: Promise<T>, measure: () => ProgressState | null): Promise<T> {
    if (!this.isVisible) return work;
    const redraw = (): void => {
      this.#draw(measure());
      cancelTimer = systemClock.after(REDRAW_MS, redraw);
    };
    let cancelTimer = systemClock.after(REDRAW_MS, redraw);
    try {
      return await work;
    } finally {
      cancelTimer();
      this.#samples = [];
      this.clear();
    }
  }

  clear(): void {
    if (this.#isDrawn) this.#stream.write(CLEAR_LINE);
    this.#isDrawn = false;
  }

  #draw(state: ProgressState | null): void {
    if (!state) return;
    const now = { ...state, timeMs: monotonicMs() };
    const isComparable = ({ verb, fraction }: Sample): boolean =>
      verb === now.verb && (fraction === null) === (now.fraction === null);
    this.#samples = [...this.#samples.filter(isComparable), now].slice(-MAX_SAMPLES);
    const spans = progressLine(this.#samples[0] ?? now, now, this.#stream.columns);
    // Turn line wrapping off, so that a line that is too long is cut and does not scroll.
    this.#stream.write(`${CLEAR_LINE}\x1b[?7l${render(spans, this.#stream.hasColour)}\x1b[?7h`);
    this.#isDrawn = true;
  }
}

export function progressLine(then: Sample, now: Sample, columns: number): Span[] {
  const figures = [rateOf(then, now), timeLeft(then, now)].filter((figure) => figure !== null);
  const tail = [...figures.map((figure) => `  ${figure}`), toned('faint', `  ${now.subject}`)];
  if (now.fraction === null) return [now.verb, ...tail];
  const fraction = Math.min(1, now.fraction);
  const room = Math.floor((columns - FIGURE_COLUMNS) / 2);
  const width = Math.max(BAR_COLUMNS.min, Math.min(BAR_COLUMNS.max, room));
  const filled = Math.floor(fraction * width);
  const bar = [toned('good', '█'.repeat(filled)), toned('faint', '░'.repeat(width - filled))];
  return [`${now.verb} `, ...bar, `${Math.floor(fraction * 100)}%`.padStart(5), ...tail];
}

function rateOf(then: Sample, now: Sample): string | null {
  const spanMs = now.timeMs - then.timeMs;
  if (now.movedBytes === undefined || spanMs < MIN_SPAN_MS) return null;
  const bytes = Math.max(0, now.movedBytes - (then.movedBytes ?? 0));
  return `${formatBytes(Math.round((bytes * 1000) / spanMs))}/s`;
}

function timeLeft(then: Sample, now: Sample): string | null {
  const spanMs = now.timeMs - then.timeMs;
  if (now.fraction === null || then.fraction === null || spanMs < MIN_SPAN_MS) return null;
  if (now.fraction <= then.fraction) return null;
  const leftMs = ((1 - now.fraction) * spanMs) / (now.fraction - then.fraction);
  return `${formatDuration(Math.max(1, Math.ceil(leftMs / 1000)) * 1000)} left`;
}
