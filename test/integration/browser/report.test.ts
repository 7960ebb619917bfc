import { beforeAll, describe, expect, test } from 'vitest';
import { uploadMachine } from '../../../src/machine/upload-machine.js';
import { eventfulUpload, hostileUpload } from '../../postmortem/uploads.js';
import { painted } from '../../support/chromium.js';
import { IS_SOAK } from '../../support/soak.js';
import { useChromium } from './chromium.js';

const open = useChromium();

const seqOf = async (page) => Number(await page.inputValue('#seq'));

/** The cells of a kind, each as "server share". */
function cells(page, selector) {
  return page.locator(`#timeline ${selector}`).evaluateAll((marks) =>
    marks.map((mark) => {
      const server = mark.closest('tr').cells[0].textContent;
      return `${server} ${mark.closest('td').cellIndex - 2}`;
    }),
  );
}

/** The columns of a server's lane whose middle pixel has a colour of the style sheet. */
function columnsOf(page, server, colour) {
  const canvas = page.locator('#timeline tr', { hasText: server }).locator('canvas');
  return canvas.evaluate((canvas, colour) => {
    const wanted = getComputedStyle(document.body).getPropertyValue(`--${colour}`);
    const { data } = canvas.getContext('2d').getImageData(0, 11, canvas.width, 1);
    const hexAt = (x) =>
      [...data.subarray(4 * x, 4 * x + 3)].map((byte) => byte.toString(16).padStart(2, '0'));
    return [...Array(canvas.width).keys()].filter((x) => `#${hexAt(x).join('')}` === wanted);
  }, colour);
}

async function clickLane(page, x) {
  await page.locator('#scrubber').click({ position: { x, y: 100 } });
  return seqOf(page);
}

describe('an eventful upload', () => {
  let upload;
  let html;
  let log;
  beforeAll(async () => {
    upload = await eventfulUpload();
    html = await upload.report();
    log = await upload.log();
  });

  test('gives its verdict and cause first, even with no script', async () => {
    const page = await open(html, { javaScriptEnabled: false });
    const { cause, remedy } = await upload.explain();
    const text = await page.locator('body').innerText();
    expect(text.split('\n').filter(Boolean).slice(1, 6)).toEqual([
      expect.stringMatching(/^Stored, below full happiness/),
      'Cause',
      cause,
      'Remedy',
      remedy,
    ]);
    const answers = log.filter(({ type, server }) => type === 'answered' && server === 'cellar');
    expect(text).toContain(`cellar\tmemory\t${answers.length}\t`);
  });

  test('lists the states of the chart in order, each with a colour', async () => {
    const page = await open(html);
    const items = page.locator('#states li');
    const unreached = ['pause', 'fail', 'cancel'];
    const states = Object.keys(uploadMachine.root.states);
    expect(await items.allInnerTexts()).toEqual(states.filter((name) => !unreached.includes(name)));
    const colourless = await page.evaluate((names) => {
      const style = getComputedStyle(document.body);
      return names.filter((name) => style.getPropertyValue(`--state-${name}`) === '');
    }, states);
    expect(colourless).toEqual([]);
  });

  test('steps by keyboard', async () => {
    const page = await open(html);
    const firstPlan = log.find(({ type }) => type === 'planned').seq;
    const firstError = log.find(({ status }) => status === 'transient').seq;
    expect(await seqOf(page)).toBe(log.length);
    for (const [key, seq] of [
      ['ArrowRight', log.length],
      ['ArrowLeft', log.length - 1],
      ['Home', 1],
      ['Shift+ArrowRight', 11],
      ['n', firstPlan],
      ['n', firstError],
      ['p', firstPlan],
      ['End', log.length],
    ]) {
      await page.keyboard.press(key);
      expect(await seqOf(page), key).toBe(seq);
      expect(await page.innerText('#states [aria-current]')).toBe(log[seq - 1].state);
      expect(await page.innerText('#events [aria-current]')).toContain(log[seq - 1].type);
    }
  });

  test('names a failure, a new plan and a crash among its key events', async () => {
    const page = await open(html);
    const keyEvents = await page.locator('#key-events').innerText();
    expect(keyEvents).toMatch(/failed to append.*Planned again.*Crashed with \d+ requests/s);
  });

  test('steps by mouse', async () => {
    const page = await open(html);
    const { seq } = log.find(({ type }) => type === 'resumed');
    await page.locator('#key-events').getByText('Crashed with').click();
    expect(await seqOf(page)).toBe(seq);
    await page.getByLabel('Next event').click();
    expect(await seqOf(page)).toBe(seq + 1);

    const red = await columnsOf(page, upload.dying, 'error');
    const timeOut = log.find(({ status }) => status === 'timeout');
    const end = red.find((x) => !red.includes(x + 1));
    const clicked = await clickLane(page, end);
    expect(Math.abs(log[clicked - 1].time - timeOut.time)).toBeLessThan(600);
    const { x, y } = await page.locator('#scrubber').boundingBox();
    await page.mouse.down();
    await page.mouse.move(x - 30, y);
    expect(log[(await seqOf(page)) - 1].time).toBe(log[0].time);
  });

  test('shows the shares and the matching of each event', async () => {
    const page = await open(html);
    const complete = [];
    for (const { seq, server, sent } of log.filter(({ outcome }) => outcome === 'complete')) {
      await page.fill('#seq', String(seq - 1));
      await page.keyboard.press('Enter');
      expect(await cells(page, '.partial')).toContain(`${server} ${sent.share}`);
      await page.getByLabel('Next event').click();
      complete.push(`${server} ${sent.share}`);
      expect((await cells(page, ':is(.held, .matched)')).sort()).toEqual(complete.toSorted());
      // No share is stored twice here, so the matching has one for each server that holds any.
      const holders = [...new Set(complete.map((cell) => cell.split(' ')[0]))].sort();
      expect((await cells(page, '.matched')).map((cell) => cell.split(' ')[0])).toEqual(holders);
      expect(await page.innerText('#happiness b')).toBe(String(holders.length));
    }
    expect(complete).toHaveLength(10);
  });

  test('draws errors and lost requests in their lanes, in light and dark', async () => {
    const page = await open(html);
    const backgrounds = new Set();
    for (const colorScheme of ['light', 'dark']) {
      await page.emulateMedia({ colorScheme });
      await painted(page);
      backgrounds.add(await page.evaluate(() => getComputedStyle(document.body).backgroundColor));
      expect(await columnsOf(page, upload.flaky, 'error')).not.toEqual([]);
      expect(await columnsOf(page, upload.last, 'refusal')).not.toEqual([]);
      expect(await columnsOf(page, 'oslo', 'lost')).not.toEqual([]);
      expect(await columnsOf(page, 'oslo', 'error')).toEqual([]);
    }
    expect(backgrounds.size).toBe(2);
  });
});

test('hostile text stays text, even without the security policy', async () => {
  const page = await open(await (await hostileUpload()).report(), { bypassCSP: true });
  await page.keyboard.press('Home');
  for (const place of ['h1', '.answers', '#timeline', '#key-events', '#events', '#servers']) {
    const text = await page.textContent(place);
    expect(text, place).toContain('<img src=x onerror="globalThis.hacked=1">');
    expect(text, place).toContain('\\u001b[2J');
  }
  expect(await page.title()).toContain('</title>');
  expect(await page.locator('img').count()).toBe(0);
  expect(await page.evaluate(() => globalThis.hacked)).toBeUndefined();
  expect(await page.evaluate(() => document.documentElement.scrollWidth - innerWidth)).toBe(0);
});

const MANY_EVENTS = IS_SOAK ? 100_000 : 25_000;

test(`at ${MANY_EVENTS} events the page is no larger, and one error still shows`, async () => {
  const upload = await eventfulUpload(9 * MANY_EVENTS, { fixedWriteBytes: 56 });
  const recorded = await upload.fixture.events(upload.id);
  const events = recorded.length;
  expect(events).toBeGreaterThan(MANY_EVENTS);
  const html = await upload.report();
  expect(html.length / events).toBeLessThan(120);
  const page = await open(html);
  expect(await seqOf(page)).toBe(events);
  expect(await page.locator('*').count()).toBeLessThan(800);

  const [x] = await columnsOf(page, upload.flaky, 'error');
  const { seq } = recorded.find(({ status }) => status === 'transient');
  expect(Math.abs((await clickLane(page, x)) - seq)).toBeLessThan(events / 200);
  await page.locator('#key-events').getByText('ECONNRESET').click();
  expect(await seqOf(page)).toBe(seq);
  for (let zoom = 0; zoom < 10; zoom++) await page.keyboard.press('+');
  await painted(page);
  const [zoomed] = await columnsOf(page, upload.flaky, 'error');
  expect(Math.abs((await clickLane(page, zoomed)) - seq)).toBeLessThan(25);
});
