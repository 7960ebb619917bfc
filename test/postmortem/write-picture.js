// npm run docs:picture: draws docs/report.png, a report with a crash and a replaced server.
import { readFile, writeFile } from 'node:fs/promises';
import { pathToFileURL } from 'node:url';
import { build } from 'rolldown';
import { launchChromium, painted, VIEWPORT } from '../support/chromium.js';

const PICTURE = 'docs/report.png';
const MAX_PICTURE_BYTES = 300_000;
const FOLDER = '.cache/picture';
const BUNDLE = `${FOLDER}/uploads.js`;
const REPORT = `${FOLDER}/report.html`;

const { dependencies } = JSON.parse(await readFile('package.json', 'utf8'));
// Node 20 cannot import TypeScript, so the upload's module is bundled first.
await build({
  input: 'test/postmortem/uploads.ts',
  platform: 'node',
  external: (id) => Object.hasOwn(dependencies, id),
  output: { dir: FOLDER, cleanDir: true },
});
const { eventfulUpload } = await import(pathToFileURL(BUNDLE).href);
const upload = await eventfulUpload();
await writeFile(REPORT, await upload.report());
const log = await upload.log();
const { seq } = log.filter(({ outcome }) => outcome === 'complete').at(-5);

const browser = await launchChromium();
try {
  const page = await browser.newPage({ viewport: VIEWPORT, offline: true });
  await page.goto(`${pathToFileURL(REPORT).href}#${seq}`);
  await painted(page);
  const { y, height } = await page.locator('.pair').boundingBox();
  const clip = { x: 0, y: 0, width: VIEWPORT.width, height: y + height };
  const picture = await page.screenshot({ clip, fullPage: true });
  if (picture.length > MAX_PICTURE_BYTES) {
    throw new Error(`The picture has ${picture.length} bytes. The limit is ${MAX_PICTURE_BYTES}.`);
  }
  await writeFile(PICTURE, picture);
} finally {
  await browser.close();
}
