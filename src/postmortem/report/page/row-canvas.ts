import type { Gap } from '../report-data.js';
import type { Axis } from './axis.js';
import { createElement } from './dom.js';
import { clamp } from './lookup.js';

/** The spacing of hatch lines. It is a quarter of a row's height, so lines meet across rows. */
const HATCH_PX = 6.5;

/** One row of the timeline: a canvas that is addressed by event index and CSS colour name. */
export class RowCanvas {
  readonly #context: CanvasRenderingContext2D;
  readonly #axis: Axis;
  readonly #colour: (name: string) => string;
  readonly width: number;
  readonly height: number;

  static canvas(): HTMLCanvasElement {
    const canvas = createElement('canvas');
    canvas.ariaHidden = 'true';
    return canvas;
  }

  /** Clears the canvas. */
  constructor(canvas: HTMLCanvasElement, axis: Axis, colour: (name: string) => string) {
    this.width = canvas.clientWidth;
    this.height = canvas.clientHeight;
    canvas.width = this.width * devicePixelRatio;
    canvas.height = this.height * devicePixelRatio;
    const context = canvas.getContext('2d');
    if (!context) throw new Error('This browser cannot draw.');
    context.scale(devicePixelRatio, devicePixelRatio);
    context.font = '11px system-ui, sans-serif';
    context.textBaseline = 'middle';
    this.#context = context;
    this.#axis = axis;
    this.#colour = colour;
  }

  /** The x coordinate of an event. An event outside the view is placed just beyond the edge. */
  x(index: number): number {
    return this.xOfFraction(this.#axis.fractionOf(index));
  }

  xOfFraction(fraction: number): number {
    return Math.round(clamp(fraction * this.width, -HATCH_PX, this.width + HATCH_PX));
  }

  box(colour: string, left: number, right: number, top = 0, height = this.height): void {
    this.#context.fillStyle = this.#colour(colour);
    this.#context.fillRect(left, top, right - left, height);
  }

  /** Writes the first of the texts that fits between the two pixels. */
  label(
    colour: string,
    texts: readonly string[],
    left: number,
    right: number,
    centred = true,
  ): void {
    const from = Math.max(0, left);
    const to = Math.min(this.width, right);
    if (to - from < 12) return;
    const text = texts.find((each) => this.#context.measureText(each).width + 6 <= to - from);
    if (text === undefined) return;
    this.#context.fillStyle = this.#colour(colour);
    this.#context.textAlign = centred ? 'center' : 'left';
    this.#context.fillText(text, centred ? (from + to) / 2 : from + 4, this.height / 2);
  }

  hatch(gaps: readonly Gap[]): void {
    const context = this.#context;
    for (const { before, kind } of gaps) {
      const left = this.x(before - 1);
      const right = this.x(before);
      if (right === left) continue;
      this.box('card', left, right);
      context.save();
      context.beginPath();
      context.rect(left, 0, right - left, this.height);
      context.clip();
      context.beginPath();
      for (let x = left - this.height; x < right; x += HATCH_PX) {
        context.moveTo(x, this.height);
        context.lineTo(x + this.height, 0);
      }
      context.strokeStyle = this.#colour(kind === 'crash' ? 'gap' : 'muted');
      context.globalAlpha = 0.35;
      context.stroke();
      context.restore();
    }
  }
}
