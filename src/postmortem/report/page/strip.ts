import type { Gap } from '../report-data.js';
import type { Axis } from './axis.js';
import { make } from './dom.js';
import { clamp } from './lookup.js';

/** The spacing of hatch lines. It is a quarter of a row's height, so lines meet across rows. */
const HATCH_PX = 6.5;

/** One row of the timeline: a canvas that is addressed by event index and CSS colour name. */
export class Strip {
  readonly #pen: CanvasRenderingContext2D;
  readonly #axis: Axis;
  readonly #colour: (name: string) => string;
  readonly width: number;
  readonly height: number;

  static canvas(): HTMLCanvasElement {
    const canvas = make('canvas');
    canvas.ariaHidden = 'true';
    return canvas;
  }

  /** Clears the canvas. */
  constructor(canvas: HTMLCanvasElement, axis: Axis, colour: (name: string) => string) {
    [this.width, this.height] = [canvas.clientWidth, canvas.clientHeight];
    canvas.width = this.width * devicePixelRatio;
    canvas.height = this.height * devicePixelRatio;
    const pen = canvas.getContext('2d');
    if (!pen) throw new Error('This browser cannot draw.');
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = '11px system-ui, sans-serif';
    pen.textBaseline = 'middle';
    [this.#pen, this.#axis, this.#colour] = [pen, axis, colour];
  }

  /** The x coordinate of an event. An event outside the view is placed just beyond the edge. */
  x(index: number): number {
    return this.xOfPart(this.#axis.partOf(index));
  }

  xOfPart(part: number): number {
    return Math.round(clamp(part * this.width, -HATCH_PX, this.width + HATCH_PX));
  }

  box(colour: string, left: number, right: number, top = 0, height = this.height): void {
    this.#pen.fillStyle = this.#colour(colour);
    this.#pen.fillRect(left, top, right - left, height);
  }

  /** Writes the first of the texts that fits between the two pixels. */
  label(
    colour: string,
    texts: readonly string[],
    left: number,
    right: number,
    centred = true,
  ): void {
    const [from, to] = [Math.max(0, left), Math.min(this.width, right)];
    if (to - from < 12) return;
    const text = texts.find((each) => this.#pen.measureText(each).width + 6 <= to - from);
    if (text === undefined) return;
    this.#pen.fillStyle = this.#colour(colour);
    this.#pen.textAlign = centred ? 'center' : 'left';
    this.#pen.fillText(text, centred ? (from + to) / 2 : from + 4, this.height / 2);
  }

  hatch(gaps: readonly Gap[]): void {
    const pen = this.#pen;
    for (const { before, kind } of gaps) {
      const [left, right] = [this.x(before - 1), this.x(before)];
      if (right === left) continue;
      this.box('card', left, right);
      pen.save();
      pen.beginPath();
      pen.rect(left, 0, right - left, this.height);
      pen.clip();
      pen.beginPath();
      for (let x = left - this.height; x < right; x += HATCH_PX) {
        pen.moveTo(x, this.height);
        pen.lineTo(x + this.height, 0);
      }
      pen.strokeStyle = this.#colour(kind === 'crash' ? 'gap' : 'muted');
      pen.globalAlpha = 0.35;
      pen.stroke();
      pen.restore();
    }
  }
}
