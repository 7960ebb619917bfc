import type { ReportData } from '../report-data.js';
import { find } from './dom.js';
import { Viewer } from './viewer.js';

const ZOOM_STEP = 2;
const WHEEL_PX_PER_DOUBLING = 200;

document.body.classList.add('live');
// The same build wrote this script and the data.
const data = JSON.parse(find('#data', HTMLElement).textContent) as ReportData;
const viewer = new Viewer(data);
const { scrubber } = viewer;

/** Each command, with the button actions and keys that trigger it. */
const COMMANDS: readonly [names: string[], run: (distance: number) => void][] = [
  [['previous', 'arrowleft'], (distance) => viewer.step(-distance)],
  [['next', 'arrowright'], (distance) => viewer.step(distance)],
  [['home'], () => viewer.goTo(0)],
  [['end'], () => viewer.goTo(Infinity)],
  [['previous-notable', 'p'], () => viewer.previousNotable()],
  [['next-notable', 'n'], () => viewer.nextNotable()],
  [['zoom-in', '+', '='], () => viewer.zoom(ZOOM_STEP)],
  [['zoom-out', '-'], () => viewer.zoom(1 / ZOOM_STEP)],
  [['fit', '0'], () => viewer.zoom(0)],
  [['even', 'e'], () => viewer.toggleEven()],
];

function runCommand(name: string, event: KeyboardEvent | MouseEvent): void {
  const command = COMMANDS.find(([names]) => names.includes(name));
  if (!command) return;
  event.preventDefault();
  command[1](event.shiftKey ? 10 : 1);
}

function followLink(hash: string): void {
  if (/^#\d+$/.test(hash)) viewer.goTo(Number(hash.slice(1)) - 1);
}

function fractionAt({ clientX }: MouseEvent): number {
  const { left, width } = scrubber.getBoundingClientRect();
  return (clientX - left) / width;
}

function onWheel(event: WheelEvent): void {
  const { ctrlKey, metaKey, shiftKey, deltaX, deltaY } = event;
  if (ctrlKey || metaKey) viewer.zoom(2 ** (-deltaY / WHEEL_PX_PER_DOUBLING), fractionAt(event));
  else if (Math.abs(deltaX) > Math.abs(deltaY)) viewer.pan(deltaX / scrubber.clientWidth);
  else if (shiftKey) viewer.pan(deltaY / scrubber.clientWidth);
  else return;
  event.preventDefault();
}

addEventListener('keydown', (event) => {
  const isForBrowser = event.ctrlKey || event.metaKey || event.altKey;
  if (!isForBrowser && !(event.target instanceof HTMLInputElement)) {
    runCommand(event.key.toLowerCase(), event);
  }
});
addEventListener('click', (event) => {
  const target = event.target instanceof Element ? event.target.closest('a, button') : null;
  if (target instanceof HTMLButtonElement) runCommand(target.dataset.action ?? '', event);
  if (target instanceof HTMLAnchorElement) {
    event.preventDefault();
    followLink(target.hash);
  }
});
addEventListener('hashchange', () => followLink(location.hash));

const seqField = find('#seq', HTMLInputElement);
seqField.addEventListener('change', () => viewer.goTo(seqField.valueAsNumber - 1));

scrubber.addEventListener('wheel', onWheel, { passive: false });
scrubber.addEventListener('pointerdown', (event) => {
  scrubber.setPointerCapture(event.pointerId);
  viewer.goToFraction(fractionAt(event));
});
scrubber.addEventListener('pointermove', (event) => {
  if (scrubber.hasPointerCapture(event.pointerId)) viewer.goToFraction(fractionAt(event));
});

new ResizeObserver(() => viewer.repaint()).observe(find('#timeline', HTMLElement));
matchMedia('(prefers-color-scheme: dark)').addEventListener('change', () => viewer.repaint());
followLink(location.hash);
