import type { Route } from 'playwright-core';
import { expect, test } from 'vitest';
import { BrokerService } from '../../gen/ts/waybill/v1/broker_service_pb.js';
import { ORDER, order } from '../support/messaging.js';
import { editor, follow, press, retype, rowsOf, see, textIn, useBrowser, visit } from './browser.js';
import { startDesk } from './desk.js';

const open = useBrowser();

test('a file and an edit show their plan before anything changes', async () => {
  const { url, server } = await startDesk();
  const { catalog } = server.broker;
  const page = await open(`${url}/#/config`);
  const buffer = Buffer.from('\ufeffeventtype Shop::Note { string text; }', 'utf16le');
  await page.getByLabel('Open a file…').setInputFiles({ name: 'notes.adl', mimeType: 'text/plain', buffer });
  expect(await page.getByLabel('Open a file…').inputValue(), 'so that it can be chosen again').toBe('');
  await see(page, 'Shop::Note');
  await press(page, 'Show the plan');
  await see(page, '1 to create, 0 to update, 0 to destroy');
  expect(catalog.type('Shop::Note')).toBeUndefined();
  await press(page, 'Apply 1 change');
  await expect.poll(() => catalog.type('Shop::Note')).toBeDefined();

  await visit(page, 'types/Shop::Note');
  await press(page, 'Edit…');
  const adl = editor(page, 'Definition, in ADL');
  await retype(adl, (await textIn(adl)).replace('string text = 1;', 'string text = 1; int stars;'));
  await press(page, 'Show the plan');
  await see(page, '+ int stars');
  await press(page, 'Apply 1 change');
  await see(rowsOf(page), 'stars');
});

test('an edit says when someone else has changed the definition meanwhile', async () => {
  const { url, server } = await startDesk();
  const page = await open(`${url}/#/groups/desks`);
  await press(page, 'Edit…');
  await retype(editor(page, 'Definition, in ADL'), 'clientgroup "desks" {}');
  expect(await page.getByRole('dialog').getByRole('alert').count()).toBe(0);
  const { catalog } = server.broker;
  await catalog.change((draft) => draft.putGroup({ ...catalog.requireGroup('desks'), description: 'Front of house' }));
  await see(page, 'Someone has changed this definition since you began.');
});

test('a file is applied to the Broker of its plan, even if the operator turns to another meanwhile', async () => {
  const { url, server } = await startDesk();
  await server.service(BrokerService).createBroker({ name: 'other' });
  const page = await open(`${url}/#/config`);
  await retype(editor(page, 'Configuration'), 'eventtype Shop::Note { string text; }');
  await press(page, 'Show the plan');
  await see(page, '1 to create');
  const turnAway = async (call: Route) => {
    await page.getByLabel('Broker', { exact: true }).selectOption('other');
    await see(page, 'No plan yet');
    await call.continue();
  };
  await page.route('**/ApplyConfig', turnAway);
  await press(page, 'Apply 1 change');
  await see(page, 'Applied: 1 created');
  expect(server.broker.catalog.type('Shop::Note')).toBeDefined();
});

test('the question before a client is destroyed keeps its count of events up to date', async () => {
  const desk = await startDesk();
  const page = await open(`${desk.url}/#/clients/desk`);
  await press(page, 'Destroy…');
  await see(page.getByRole('dialog'), 'now holds 5 events');
  await desk.publish([order(6)]);
  await see(page.getByRole('dialog'), 'now holds 6 events');
});

test('a test event is explained, published and followed', async () => {
  const desk = await startDesk();
  await desk.client('picky', { subscriptions: [] });
  const page = await open(`${desk.url}/#/clients/picky`);
  await press(page, 'Subscribe…');
  await page.getByLabel('Subscribe to').fill(ORDER);
  await retype(editor(page, 'Filter'), 'id > 100');
  await press(page, 'Subscribe');
  await see(rowsOf(page), 'id > 100');

  await page.getByRole('heading', { name: 'picky' }).click();
  await page.keyboard.type('gp');
  await retype(page.getByLabel('Fields, as JSON'), '{"id": 7}');
  await press(page, 'Explain');
  await see(rowsOf(page).filter({ hasText: 'picky' }), 'Stopped by id > 100');
  expect(await desk.ids()).not.toContain(7);
  await retype(page.getByLabel('Fields, as JSON'), '{"id": 8}');
  await see(page, 'Nothing asked yet');
  await press(page, 'Publish');
  await follow(page, 'Follow its path');
  await desk.drain('desk');
  await expect
    .poll(() => page.locator('.timeline strong').allTextContents())
    .toEqual(['Published', 'Queued', 'Acknowledged']);
});
