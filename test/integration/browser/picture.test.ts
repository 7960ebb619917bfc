import { writeFile } from 'node:fs/promises';
import { expect, test } from 'vitest';
import { eventfulUpload } from '../../postmortem/uploads.js';
import { useChromium } from './chromium.js';

// To make the README's picture again: REPORT_PICTURE=docs/report.png npm run test:browser -- picture

const open = useChromium();

test('the picture shows a crash and a replaced server, and is small', async () => {
  const upload = await eventfulUpload();
  const log = await upload.log();
  const { seq } = log.filter(({ outcome }) => outcome === 'complete').at(-5);
  const options = { hash: `#${seq}` };
  const html = await upload.report();
  const page = await open(html, options);
  const moments = await page.locator('#key-events').innerText();
  expect(moments).toMatch(/failed to append.*Planned again.*Crashed with \d+ requests/s);

  const { y, height } = await page.locator('.pair').boundingBox();
  const clip = { x: 0, y: 0, width: page.viewportSize().width, height: y + height };
  const picture = await page.screenshot({ clip, fullPage: true });
  if (process.env.REPORT_PICTURE) await writeFile(process.env.REPORT_PICTURE, picture);
  expect(picture.length).toBeLessThan(300_000);
});
