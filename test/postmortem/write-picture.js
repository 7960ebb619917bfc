// npm run docs:picture: draws the manual's pictures of an upload's report, of a run's, and of the health page.
import { readFile, writeFile } from 'node:fs/promises';
import { pathToFileURL } from 'node:url';
import { build } from 'rolldown';
import { launchChromium, painted, VIEWPORT } from '../support/chromium.js';

const MAX_PICTURE_BYTES = 300_000;
const FOLDER = '.cache/picture';
const BUNDLE = `${FOLDER}/uploads.js`;
const REPORT = `${FOLDER}/report.html`;
const RUN_REPORT = `${FOLDER}/run.html`;
const HEALTH_PAGE = `${FOLDER}/health.html`;

const { dependencies } = JSON.parse(await readFile('package.json', 'utf8'));
// Node 20 cannot import TypeScript, so the modules are bundled first.
await build({
  input: [
    'test/postmortem/uploads.ts',
    'test/postmortem/long-run.js',
    'test/maintenance/health-page.js',
  ],
  platform: 'node',
  external: (id) => Object.hasOwn(dependencies, id),
  output: { dir: FOLDER, cleanDir: true },
});
const { eventfulUpload } = await import(pathToFileURL(BUNDLE).href);
const upload = await eventfulUpload();
await writeFile(REPORT, await upload.report());
const { reportOfLongRun } = await import(pathToFileURL(`${FOLDER}/long-run.js`).href);
await writeFile(RUN_REPORT, await reportOfLongRun(250));
const { healthPageOf, homeAfterOutage } = await import(
  pathToFileURL(`${FOLDER}/health-page.js`).href
);
await writeFile(HEALTH_PAGE, await healthPageOf(await homeAfterOutage(9)));
const log = await upload.log();
const { seq } = log.filter(({ outcome }) => outcome === 'complete').at(-5);

const browser = await launchChromium();
try {
  await draw('docs/report.png', `${pathToFileURL(REPORT).href}#${seq}`, '.pair');
  await draw('docs/run-report.png', pathToFileURL(RUN_REPORT).href, '#troubled details >> nth=3');
  await draw('docs/health.png', pathToFileURL(HEALTH_PAGE).href, '#runs tbody tr >> nth=3');
} finally {
  await browser.close();
}

/** Draws a page as far down as an element. */
async function draw(path, url, last) {
  const page = await browser.newPage({ viewport: VIEWPORT, offline: true });
  await page.goto(url);
  await painted(page);
  const { y, height } = await page.locator(last).boundingBox();
  const clip = { x: 0, y: 0, width: VIEWPORT.width, height: y + height };
  const picture = await page.screenshot({ clip, fullPage: true });
  if (picture.length > MAX_PICTURE_BYTES) {
    throw new Error(`${path} has ${picture.length} bytes. The limit is ${MAX_PICTURE_BYTES}.`);
  }
  await writeFile(path, picture);
}
