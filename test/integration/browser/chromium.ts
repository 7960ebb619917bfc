import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { launchChromium, painted, VIEWPORT } from '../../support/chromium.js';

/**
 * Starts the system's Chromium, offline, for a file of tests. The function that it gives opens a
 * report from disk, and fails the test if the page asks for anything else or logs an error.
 */
export function useChromium() {
  let browser;
  let folder;
  let reports = 0;
  beforeAll(async () => {
    folder = await mkdtemp(join(tmpdir(), 'waybill-report-'));
    browser = await launchChromium();
  });
  afterAll(async () => {
    await browser?.close();
    await rm(folder, { recursive: true, force: true });
  });

  return async (html, { hash = '', ...options } = {}) => {
    const path = join(folder, `${++reports}.html`);
    await writeFile(path, html);
    const url = pathToFileURL(path).href;
    const page = await browser.newPage({ viewport: VIEWPORT, offline: true, ...options });
    page.setDefaultTimeout(180_000);
    const requests = [];
    const errors = [];
    page.on('request', (request) => requests.push(request.url().split('#')[0]));
    page.on('pageerror', (error) => errors.push(error.message));
    page.on('console', (message) => message.type() === 'error' && errors.push(message.text()));
    onTestFinished(async () => {
      await page.close();
      expect({ requests, errors }).toEqual({ requests: [url], errors: [] });
    });
    await page.goto(url + hash);
    if (options.javaScriptEnabled !== false) await painted(page);
    return page;
  };
}
