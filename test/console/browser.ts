import { type Browser, type BrowserContextOptions, chromium, type Locator, type Page } from 'playwright-core';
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

  return async (url: string, options?: BrowserContextOptions): Promise<Page> => {
    const page = await (await browser.newContext(options)).newPage();
    const faults: string[] = [];
    page.on('pageerror', (error) => faults.push(error.stack ?? error.message));
    page.on('console', (message) => /Content Security Policy/.test(message.text()) && faults.push(message.text()));
    onTestFinished(async ({ task }) => {
      if (task.result?.state === 'fail' && !page.isClosed()) console.log(await page.locator('body').innerText());
      await page.context().close();
      expect(faults).toEqual([]);
    });
    await page.goto(url);
    return page;
  };
}

export const button = (within: Page | Locator, name: string) => within.getByRole('button', { name, exact: true });
export const press = (within: Page | Locator, name: string) => button(within, name).click();
export const follow = (within: Page | Locator, name: string) => within.getByRole('link', { name, exact: true }).click();
/** Fails unless the text appears. */
export const see = (within: Page | Locator, text: string | RegExp) =>
  within.getByText(text).filter({ visible: true }).first().waitFor();
export const rowsOf = (page: Page) => page.locator('tbody tr');

/** Moves within the console, as a link would. */
export const visit = (page: Page, path: string) => page.goto(`${page.url().split('#')[0]}#/${path}`);

export const editor = (page: Page, name: string) => page.getByRole('textbox', { name, exact: true });

/** Types over all the text of an editor. */
export async function retype(box: Locator, text: string) {
  await box.press('ControlOrMeta+a');
  await (text ? box.page().keyboard.insertText(text) : box.press('Backspace'));
}

/** An editor draws only the lines that are in sight, so this is for short texts. */
export async function textIn(box: Locator) {
  await box.waitFor();
  return (await box.locator('.cm-line').allTextContents()).join('\n');
}

export async function signIn(page: Page, user: string, password: string) {
  await page.getByLabel('User').fill(user);
  await page.getByLabel('Password').fill(password);
  await press(page, 'Sign in');
}
