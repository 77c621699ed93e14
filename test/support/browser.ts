import { chromium, type BrowserContextOptions } from 'playwright-core';
import { onTestFinished } from 'vitest';
import { locate } from './needs.js';

export const OFFLINE = [
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-gpu',
  '--disable-quic',
  '--disable-sync',
  '--no-first-run',
  '--host-resolver-rules=MAP *.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost',
];

/**
 * Headless Chromium with one open page, closed when the running test ends. It reaches loopback alone.
 * `errors` gathers uncaught exceptions and breaches of a page's Content-Security-Policy.
 */
export async function startBrowser(options: BrowserContextOptions = {}) {
  // Chromium's headless shell has no toolbars to draw, and takes less than half the time.
  const executablePath = locate('chromium-headless-shell') ?? locate('chromium');
  const browser = await chromium.launch({ executablePath, args: OFFLINE });
  onTestFinished(() => browser.close());
  const context = await browser.newContext(options);
  const errors: string[] = [];
  context.on('weberror', (failure) => errors.push(failure.error().message));
  context.on('console', (line) => /Content.Security.Policy/i.test(line.text()) && errors.push(line.text()));
  return { browser, context, errors, page: await context.newPage() };
}
