import { expect, test } from 'vitest';
import { reportOfLongRun } from '../../postmortem/long-run.js';
import { IS_SOAK } from '../../support/soak.js';
import { useChromium } from './chromium.js';

const open = useChromium();
const UPLOADS = IS_SOAK ? 5000 : 250;
const HOSTILE = '<img src=x onerror="globalThis.hacked=1">';

/** Where a lane has bars of a kind, as parts of its width. */
function extentOf(page, lane, mark) {
  const bars = page.locator('#lanes tr', { hasText: lane }).locator(`rect.${mark}`);
  return bars.evaluateAll((all) =>
    all.map((bar) => {
      const whole = bar.closest('svg').getBoundingClientRect();
      return (bar.getBoundingClientRect().left - whole.left) / whole.width;
    }),
  );
}

test(`a run of ${UPLOADS} uploads shows each server's trouble, and leads into its uploads`, async ({
  annotate,
}) => {
  const html = await reportOfLongRun(UPLOADS, { label: HOSTILE });
  const page = await open(html, { bypassCSP: true });
  const loadMs = await page.evaluate(
    () => performance.getEntriesByType('navigation')[0].loadEventEnd,
  );
  await annotate(`${html.length} bytes, loaded in ${Math.round(loadMs)} ms`);

  expect(await page.textContent('h1')).toBe(`Failed backup ${HOSTILE}`);
  expect(await page.textContent('.answers')).toMatch(
    /nas was away.*usb was full.*Make room on usb/,
  );
  expect(await extentOf(page, 'disk', 'error')).toEqual([]);
  const [outage] = await extentOf(page, 'nas', 'error');
  const refusals = await extentOf(page, 'usb', 'refusal');
  expect(outage).toBeGreaterThan(0.05);
  expect(refusals.at(-1)).toBeGreaterThan(outage);
  expect(await extentOf(page, 'Uploads', 'error')).not.toEqual([]);
  expect(await page.locator('*').count()).toBeLessThan(2500);

  const upload = page.locator('#troubled details').first();
  await upload.locator('summary').click();
  expect(await page.locator('#troubled details.bad').count()).toBeGreaterThan(0);
  expect(await upload.innerText()).toMatch(/nas failed to [^]*waybill report \w+ -o/);
  expect(await page.locator('img').count()).toBe(0);
  expect(await page.evaluate(() => document.documentElement.scrollWidth - innerWidth)).toBe(0);
});
