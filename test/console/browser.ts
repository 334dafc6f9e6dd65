import { type Browser, chromium, type Locator, type Page } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { install } from '../../bench/kit/debian.js';
import type { TestServer } from '../support/server.js';

export const HTTP = { host: '127.0.0.1', port: 0 };
/** The browser takes this name for 127.0.0.1, as it would after DNS rebinding. It can look up no other. */
export const REBOUND_NAME = 'rebound.test';

export const urlOf = ({ server }: TestServer) => `http://${server.addresses.http}`;

/** Runs Debian's Chromium for the tests of one file. Returns a function that opens a page in a profile of its own. */
export function useBrowser() {
  let browser: Browser;
  beforeAll(async () => {
    if (!process.env.CHROMIUM) install('chromium');
    browser = await chromium.launch({
      executablePath: process.env.CHROMIUM ?? '/usr/bin/chromium',
      chromiumSandbox: process.getuid?.() !== 0,
      args: [
        '--disable-gpu',
        '--disable-quic',
        '--no-proxy-server',
        `--host-resolver-rules=MAP ${REBOUND_NAME} 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1`,
      ],
    });
  }, 600_000);
  afterAll(() => browser?.close());

  return async (url: string): Promise<Page> => {
    const page = await browser.newPage();
    const faults: string[] = [];
    page.on('pageerror', (error) => faults.push(error.stack ?? error.message));
    page.on('console', (message) => /Content Security Policy/.test(message.text()) && faults.push(message.text()));
    onTestFinished(async () => {
      await page.context().close();
      expect(faults).toEqual([]);
    });
    await page.goto(url);
    return page;
  };
}

export const press = (within: Page | Locator, name: string) =>
  within.getByRole('button', { name, exact: true }).click();
export const follow = (within: Page | Locator, name: string) => within.getByRole('link', { name, exact: true }).click();
/** Fails unless the text appears. */
export const see = (within: Page | Locator, text: string | RegExp) => within.getByText(text).first().waitFor();
export const rowsOf = (page: Page) => page.locator('tbody tr');

/** Moves within the console, as a link would. */
export const visit = (page: Page, path: string) => page.goto(`${page.url().split('#')[0]}#/${path}`);
