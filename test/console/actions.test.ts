import { expect, test } from 'vitest';
import { BrokerService } from '../../gen/ts/waybill/v1/broker_service_pb.js';
import { ConfigService } from '../../gen/ts/waybill/v1/config_service_pb.js';
import { QueueService } from '../../gen/ts/waybill/v1/queue_service_pb.js';
import { ORDER, order, REFUND } from '../support/messaging.js';
import { button, editor, press, retype, rowsOf, see, useBrowser, visit } from './browser.js';
import { startDesk } from './desk.js';
import { startProxy } from './proxy.js';

const open = useBrowser();

test('a tab stays on its Broker when another becomes the default, and names it before it acts', async () => {
  const desk = await startDesk();
  const page = await open(`${desk.url}/#/queues/desk`);
  await see(page, 'Delete all…');
  const text = `eventtype ${ORDER} { int id; } clientgroup "desks" { canSubscribe = { ${ORDER} }; } client "desk" { group = "desks"; }`;
  await desk.server.service(BrokerService).createBroker({ name: 'other' });
  await desk.server.service(ConfigService).applyConfig({ broker: 'other', file: { text } });
  const queues = desk.server.service(QueueService);
  await queues.insertEvents({ broker: 'other', queue: 'desk', events: [order(70)] });
  await desk.server.service(BrokerService).setDefaultBroker({ name: 'other' });

  await press(page, 'Delete all…');
  await see(page.getByRole('dialog'), 'On the Broker default');
  await press(page, 'Delete 5 events');
  await see(page, 'Deleted 5 events.');
  const lengthOn = async (broker: string) => (await queues.browseQueue({ broker, queue: 'desk' })).page!.queueLength;
  expect([await lengthOn('default'), await lengthOn('other')]).toEqual([0n, 1n]);
  await expect
    .poll(() => page.getByLabel('Broker', { exact: true }).locator('option').allTextContents())
    .toEqual(['default', 'other']);
  expect(await page.getByLabel('Broker', { exact: true }).inputValue()).toBe('default');
});

test('a filter searches every type, says what it could not search, and is what a delete acts on', async () => {
  const desk = await startDesk();
  await desk.server.service(QueueService).insertEvents({ queue: 'desk', events: [{ ...order(6), type: REFUND }] });
  const page = await open(`${desk.url}/#/queues/desk`);
  await retype(editor(page, 'Filter'), 'city = ""');
  await press(page, 'Filter');
  await see(page, '1 event could not be searched');

  await retype(editor(page, 'Filter'), 'id > 3');
  await see(page, 'Not applied yet');
  expect(await button(page, 'Delete matches…').count()).toBe(0);
  await page.keyboard.press('Enter');
  await expect.poll(() => page.locator('a.row-link').allTextContents()).toEqual(['4', '5', '6']);

  await desk.server.service(QueueService).deleteEvents({ queue: 'desk', receipts: [4n] });
  await press(page, 'Filter');
  await expect.poll(() => rowsOf(page).count()).toBe(2);
  await press(page, 'Delete matches…');
  await see(page.getByRole('dialog'), 'Events of any type where id > 3');
  await press(page, 'Delete 2 events');
  await see(page, 'Deleted 2 events.');
  expect(await desk.ids()).toEqual([1, 2, 3]);
});

test('a publish makes one event, however it is clicked and whatever becomes of its reply', async () => {
  const desk = await startDesk();
  const proxy = await startProxy(desk.url);
  const page = await open(`${proxy.url}/#/publish`);
  const write = (id: number) => retype(editor(page, 'Fields, as JSON'), `{"id": ${id}}`);
  await write(6);
  await button(page, 'Publish').dblclick();
  await see(page, 'Published, and put in 1 queue.');
  // The second half of a slow double click.
  await button(page, 'Publish').dispatchEvent('click', { detail: 2 });

  await write(7);
  await see(page, 'Nothing asked yet');
  proxy.lose('Publish');
  await press(page, 'Publish');
  await see(page, 'It may have taken effect.');
  await press(page, 'Publish');
  await see(page, 'The earlier try had published it.');

  await write(8);
  proxy.cut('Publish');
  await press(page, 'Publish');
  await see(page, /The earlier try had published it|It may have taken effect/);
  expect(await desk.ids()).toEqual([1, 2, 3, 4, 5, 6, 7, 8]);
});

test('an insert or an apply whose reply is lost says so, and trying again makes no copy', async () => {
  const desk = await startDesk();
  const proxy = await startProxy(desk.url);
  const page = await open(`${proxy.url}/#/queues/desk`);
  await press(page, 'Insert…');
  await retype(editor(page, 'Fields, as JSON'), '{"id": 6}');
  proxy.lose('InsertEvents');
  await press(page, 'Insert');
  await see(page, 'It may have taken effect.');
  await press(page, 'Close');
  await press(page, 'Insert…');
  await press(page, 'Insert');
  await see(page, 'Event 6 was inserted.');
  expect(await desk.ids()).toEqual([1, 2, 3, 4, 5, 6]);

  await visit(page, 'config');
  await retype(editor(page, 'Configuration'), 'eventtype Shop::Note { string text; }');
  await press(page, 'Show the plan');
  await see(page, '1 to create');
  proxy.lose('ApplyConfig', 1);
  await press(page, 'Apply 1 change');
  await see(page, 'It may have taken effect.');
  expect(await page.getByText('Nothing has been changed yet').count()).toBe(0);
  await press(page, 'Apply 1 change');
  await see(page, 'The earlier try had applied it.');
});

test('an action goes on when its dialog is closed, says how it ended, and leaves the next dialog open', async () => {
  const desk = await startDesk();
  const proxy = await startProxy(desk.url);
  const page = await open(`${proxy.url}/#/queues/desk`);
  await press(page, 'Insert…');
  const release = proxy.delay('InsertEvents');
  await press(page, 'Insert');
  await see(page, 'Running. Closing this does not stop it.');
  expect(await button(page, 'Cancel').count()).toBe(0);
  await press(page, 'Close');
  await see(page, 'Insert an event into desk, on default: still running…');

  await press(page, 'Delete all…');
  release();
  await see(page, 'Insert an event into desk, on default: Event 6 was inserted.');
  expect(await page.getByText('still running').count()).toBe(0);
  expect(await page.getByRole('dialog', { name: 'Delete from desk' }).isVisible()).toBe(true);
});

test('a broken lock is told, and so is the loss of a dead-letter client before it is destroyed', async () => {
  const desk = await startDesk({ deadLetterClient: 'dead' });
  await desk.client('dead', { group: 'tills', subscriptions: [] });
  const page = await open(`${desk.url}/#/queues/desk`);
  await press(page, 'Lock');
  await press(page, 'Unlock');
  await press(page, 'Lock');
  await see(page, 'You have locked this queue');
  expect(await page.getByRole('alert').count()).toBe(0);
  await desk.server.service(QueueService).breakQueueLock({ queue: 'desk' });
  await see(page.getByRole('alert'), 'You have lost the lock.');

  for (const path of ['clients/dead', 'groups/tills']) {
    await visit(page, path);
    await press(page, 'Destroy…');
    await see(page.getByRole('dialog'), 'dead takes the dead letters of the group desks.');
  }
});
