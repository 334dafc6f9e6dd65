import axe from 'axe-core';
import type { Page } from 'playwright-core';
import { expect } from 'vitest';

export const WIDE = { width: 1280, height: 800 };
export const NARROW = { width: 390, height: 800 };

/** Checks what is on the screen with axe, light and dark, and that it fits a phone. With SCREENSHOTS set, it saves two there. */
export async function inspect(page: Page, name: string) {
  const violations = (options: object) =>
    page.evaluate<
      string[]
    >(`axe.run(document.querySelector('dialog') ?? document, ${JSON.stringify({ resultTypes: ['violations'], ...options })})
      .then(({ violations }) => violations.filter(({ impact }) => impact === 'serious' || impact === 'critical')
      .flatMap(({ id, nodes }) => nodes.slice(0, 3).map((node) => id + ': ' + node.html.slice(0, 120) + ' ' + node.failureSummary)))`);
  const shoot = (size: string) =>
    process.env.SCREENSHOTS && page.screenshot({ path: `${process.env.SCREENSHOTS}/${size}-${name}.png` });
  await page.setViewportSize(WIDE);
  await page.locator('.loading').first().waitFor({ state: 'detached' });
  if (!(await page.evaluate('window.axe !== undefined'))) await page.evaluate(axe.source);
  expect.soft(await violations({}), `${name}, light`).toEqual([]);
  await shoot('wide');

  await page.setViewportSize(NARROW);
  await page.emulateMedia({ colorScheme: 'dark' });
  const dark = ['color-contrast', 'link-in-text-block', 'scrollable-region-focusable'];
  expect.soft(await violations({ runOnly: dark }), `${name}, dark`).toEqual([]);
  const overflowing = `[document.documentElement, document.querySelector('dialog')].some((box) => box?.scrollWidth > box?.clientWidth)`;
  expect.soft(await page.evaluate(overflowing), `${name} is wider than a phone`).toBe(false);
  await shoot('narrow');
  await page.setViewportSize(WIDE);
  await page.emulateMedia({ colorScheme: 'light' });
}
