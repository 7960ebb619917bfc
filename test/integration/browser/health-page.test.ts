import { expect, test } from 'vitest';
import { healthPageOf, homeAfterOutage } from '../../maintenance/health-page.js';
import { Home } from '../../maintenance/home.js';
import { useChromium } from './chromium.js';

const open = useChromium();
const HOSTILE = '<img src=x onerror="globalThis.hacked=1">';

const cellsOf = (page, section) =>
  page
    .locator(`#${section} tbody tr`)
    .evaluateAll((rows) => rows.map((row) => [...row.cells].map((cell) => cell.innerText.trim())));

test('the health page shows redundancy, space, the scrub and the runs, with no script', async () => {
  const home = await homeAfterOutage(1);
  const page = await open(await healthPageOf(home), { javaScriptEnabled: false });

  expect(await page.textContent('h1')).toMatch(/^Degraded Everything can be restored/);
  expect(await page.textContent('.answers')).toContain('Bring nas back.');
  expect(await page.innerText('.figures')).toMatch(/Can still lose\s+0\s+of 3 servers/);
  expect(await cellsOf(page, 'grid')).toEqual([
    [
      'disk memory',
      'ok',
      expect.stringMatching(/KiB stored, .* free/),
      expect.stringMatching(/^2\d% in 30 days/),
    ],
    ['nas memory', expect.stringMatching(/^away for/), expect.any(String), expect.any(String)],
    ['bucket memory', 'ok', expect.stringContaining('no known limit'), 'never, by its settings'],
  ]);
  const space = page.getByRole('progressbar', { name: 'Space on disk' });
  expect(Number(await space.getAttribute('value'))).toBeCloseTo(0.2, 1);
  const runs = await cellsOf(page, 'runs');
  expect(runs.slice(0, 2).map(([, outcome, what]) => `${outcome} ${what}`)).toEqual([
    'degraded backup photos',
    'ok maintain',
  ]);
});

test('it names what is lost as text, and fits a phone', async () => {
  const home = await Home.create();
  const file = await home.store(HOSTILE);
  for (const id of 'ab') home.damage(id, 'delete', file);
  await home.maintain();
  const viewport = { width: 380, height: 800 };
  const page = await open(await healthPageOf(home), { bypassCSP: true, viewport });

  expect(await page.title()).toBe('Lost · Waybill');
  expect(await cellsOf(page, 'lost')).toEqual([[`v:${HOSTILE}`]]);
  expect(await page.locator('img').count()).toBe(0);
  expect(await page.evaluate(() => document.documentElement.scrollWidth - innerWidth)).toBe(0);
});
