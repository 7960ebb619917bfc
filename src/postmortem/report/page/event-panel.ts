import { formatTime } from '../../../base/format-text.js';
import { UNFINISHED_STATES } from '../../../machine/events.js';
import type { ReportData } from '../report-data.js';
import { find, createElement } from './dom.js';
import { clamp, valueAt } from './lookup.js';

const LISTED_EVENTS = 9;
/** These are always listed. A pause or an ending is listed only if the upload reached it. */
const MAIN_STATES = UNFINISHED_STATES.filter((state) => state !== 'pause');

/** Shows the selected event as text, with its time, its state and the events around it. */
export class EventPanel {
  readonly #data: ReportData;
  readonly #states: Map<string, HTMLElement>;
  readonly #notable: ReadonlySet<number>;
  readonly #keyEvents = [...document.querySelectorAll<HTMLAnchorElement>('#key-events a')];

  constructor(data: ReportData) {
    this.#data = data;
    this.#notable = new Set(data.notable);
    const names = new Set([...MAIN_STATES, ...data.states.map(([, state]) => state)]);
    this.#states = new Map([...names].map((name) => [name, createElement('li', '', name)]));
    for (const [name, item] of this.#states) {
      item.style.setProperty('--own', `var(--state-${name})`);
    }
    find('#states', HTMLElement).append(...this.#states.values());
  }

  show(index: number): void {
    const { times, texts, states } = this.#data;
    find('#seq', HTMLInputElement).value = String(index + 1);
    find('#time', HTMLElement).textContent = formatTime(times[index] ?? 0);
    const state = valueAt(states, index);
    for (const [name, item] of this.#states) item.ariaCurrent = name === state ? 'step' : null;
    const passed = this.#keyEvents.findLast(({ hash }) => Number(hash.slice(1)) <= index + 1);
    for (const link of this.#keyEvents) link.ariaCurrent = link === passed ? 'step' : null;

    const first = clamp(index - (LISTED_EVENTS >> 1), 0, texts.length - LISTED_EVENTS);
    const items = texts
      .slice(first, first + LISTED_EVENTS)
      .map((text, position) => this.#item(first + position, text, first + position === index));
    find('#events', HTMLElement).replaceChildren(...items);
  }

  /** An event's text begins with its type. */
  #item(index: number, text: string, isCurrent: boolean): HTMLElement {
    const space = text.indexOf(' ');
    const told = text.slice(space + 1).replaceAll('\n', isCurrent ? '\n' : ' · ');
    const parts = [String(index + 1), text.slice(0, space), told];
    const link = createElement('a', '', ...parts.map((part) => createElement('span', '', part)));
    link.href = `#${index + 1}`;
    link.tabIndex = -1;
    link.ariaCurrent = isCurrent ? 'step' : null;
    return createElement('li', this.#notable.has(index) ? 'notable' : '', link);
  }
}
