import { chromium } from 'playwright-core';

export const VIEWPORT = { width: 1360, height: 900 };

/** Starts the system's Chromium, or the one that CHROMIUM names. It can resolve no host. */
export function launchChromium() {
  return chromium.launch({
    executablePath: process.env.CHROMIUM ?? '/usr/bin/chromium',
    args: ['--host-resolver-rules=MAP * ~NOTFOUND', '--disable-lcd-text'],
  });
}

/** Resolves once a page has drawn what it had pending. */
export function painted(page) {
  return page.evaluate(async () => {
    for (let frame = 0; frame < 3; frame++) await new Promise(requestAnimationFrame);
  });
}
