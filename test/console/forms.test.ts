import { expect, test } from 'vitest';
import { ORDER } from '../support/messaging.js';
import { startServer } from '../support/server.js';
import { editor, follow, HTTP, press, retype, rowsOf, see, textIn, urlOf, useBrowser, visit } from './browser.js';
import { startDesk } from './desk.js';

const open = useBrowser();

test('a newcomer gets from an empty server to a queued event without any ADL', async () => {
  const server = await startServer({ http: HTTP });
  const page = await open(urlOf(server));
  const dialog = page.getByRole('dialog');
  await press(page, 'New type…');
  await dialog.getByLabel('Name', { exact: true }).fill(ORDER);
  await dialog.getByText('Take the fields from JSON').click();
  await retype(
    editor(page, 'One event or several, as JSON'),
    '{"id": 1, "total": 10.0}\n{"id": 2, "lines": [{"sku": "a"}]}\n',
  );
  await press(page, 'Fill in the fields');
  await expect.poll(() => dialog.getByLabel('Name of field 3').inputValue()).toBe('lines');
  await press(page, 'Add a field');
  await dialog.getByLabel('Name of field 4').fill('note');
  await dialog.getByLabel('Time to live').fill('soon');
  await press(page, 'Create');
  await see(dialog, 'Time to live: "soon" is not a span');
  await dialog.getByLabel('Time to live').fill('1d 12h');
  await press(page, 'Create');
  await see(page, '1 d 12 h');
  expect(await rowsOf(page).allTextContents()).toEqual([
    'idint1',
    'totaldouble2',
    'lines[]struct3',
    'lines[].skustring1',
    'notestring4',
  ]);

  await follow(page, 'Overview');
  await press(page, 'New group…');
  await dialog.getByLabel('Name').fill('shops');
  await dialog.getByLabel('Publish').check();
  await dialog.getByLabel('Receive').check();
  await press(page, 'Create');
  await see(page, 'May publish');

  await follow(page, 'Overview');
  await press(page, 'New client…');
  await dialog.getByLabel('Id', { exact: true }).fill('billing');
  await dialog.getByLabel('Subscribe to').fill(ORDER);
  await retype(editor(page, 'Filter'), 'total > 100');
  await press(page, 'Create');
  await see(rowsOf(page), 'total > 100');

  await follow(page.getByRole('navigation'), 'Test an event');
  await retype(editor(page, 'Fields, as JSON'), '{"total": 101}');
  await press(page, 'Publish');
  await see(page, 'Published, and put in 1 queue.');
});

test('a new type does not rewrite one that exists', async () => {
  const { url, server } = await startDesk();
  const before = server.broker.catalog.type(ORDER);
  const page = await open(`${url}/#/types`);
  await press(page, 'New type…');
  await page.getByLabel('Name', { exact: true }).fill(ORDER);
  await page.keyboard.press('Enter');
  await see(page.getByRole('alert'), /exists|already/);
  expect(server.broker.catalog.type(ORDER)).toBe(before);
});

test('a change that needs force can be forced, and its plan says what it does to running programs', async () => {
  const desk = await startDesk();
  await desk.client('oslo', { subscriptions: [{ type: ORDER, filter: 'city = "Oslo"' }] });
  const page = await open(`${desk.url}/#/types/${ORDER}`);
  await press(page, 'Edit…');
  const adl = editor(page, 'Definition, in ADL');
  await retype(adl, (await textIn(adl)).replace('city', 'town'));
  await press(page, 'Show the plan');
  await see(page.getByRole('alert'), 'Tick “Force” to go ahead.');
  await page.getByLabel('Force').check();
  await press(page, 'Show the plan');
  await see(
    page.locator('.effects'),
    'Old publishers break: protobuf is read as before, but the old name is refused in JSON',
  );
  await page.getByRole('button', { name: /^Apply/ }).click();
  await see(rowsOf(page), 'town');

  await visit(page, 'clients/nobody');
  expect(await page.getByRole('alert').textContent()).toBe('There is no client "nobody". See the clients');
});
