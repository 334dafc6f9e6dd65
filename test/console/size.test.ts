import { expect, test } from 'vitest';
import { systemClock } from '../../src/base/clock.js';
import { ORDER, order, startShop } from '../support/messaging.js';
import { follow, HTTP, press, rowsOf, see, urlOf, useBrowser, visit } from './browser.js';
import { startDesk } from './desk.js';

const open = useBrowser();

const MOST_ELEMENTS = 1500;

test('10,000 queues are searched and sorted in a page of bounded size', async () => {
  const desk = await startDesk();
  await desk.server.broker.catalog.change((draft) => {
    for (let i = 1; i <= 10_000; i++) draft.putClient({ id: `till-${i}`, group: 'tills' });
  });
  const page = await open(`${desk.url}/#/queues`);
  await see(page, /1–50 of 10,00\d/);
  expect(await page.locator('*').count()).toBeLessThan(MOST_ELEMENTS);
  await press(page, 'Events');
  await see(rowsOf(page).first(), /^desk$/);

  await page.keyboard.type('/till-9999');
  await expect.poll(() => rowsOf(page).count()).toBe(1);
  for (const key of ['Escape', 'j', 'Enter']) await page.keyboard.press(key);
  await page.getByRole('heading', { name: 'till-9999' }).waitFor();
});

test('any part of a queue of a million events is reached in a page of bounded size', async () => {
  const shop = await startShop({}, {}, { http: HTTP, clock: systemClock });
  await shop.client('desk');
  const blanks = Array.from({ length: 10_000 }, () => ({ type: ORDER }));
  for (let batch = 0; batch < 100; batch++) await shop.publish(blanks);
  await shop.publish([order(77, undefined, { note: 'x'.repeat(1_000_000) })]);

  const page = await open(`${urlOf(shop.server)}/#/queues/desk`);
  await see(page, '1–50 of 1,000,001');
  await page.getByLabel('Go to position').fill('500,000');
  await page.keyboard.press('Enter');
  await see(page, '500,000–500,049 of 1,000,001');
  await press(page, 'Tail');
  await follow(page, '1000001');
  await see(page.locator('.tree'), 'xxx');
  expect(await page.locator('*').count()).toBeLessThan(MOST_ELEMENTS);
  expect((await page.locator('body').textContent())!.length).toBeLessThan(20_000);

  // This is more than one call looks at, so the console must go on by itself.
  await visit(page, `queues/desk?from=750000&type=${ORDER}&filter=id>76`);
  await expect.poll(() => page.locator('a.row-link').allTextContents()).toEqual(['1000001']);
});
