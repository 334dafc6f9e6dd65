import { expect, onTestFinished, test } from 'vitest';
import { QueueService } from '../../gen/ts/waybill/v1/queue_service_pb.js';
import { ClientService } from '../../gen/ts/waybill/v1/client_service_pb.js';
import { ConfigService } from '../../gen/ts/waybill/v1/config_service_pb.js';
import { TransactionService } from '../../gen/ts/waybill/v1/transaction_service_pb.js';
import { dial } from '../../src/transport/channel.js';
import { ORDER, order } from '../support/messaging.js';
import { spawnWaybill } from '../support/process.js';
import { editor, follow, press, retype, rowsOf, see, textIn, useBrowser } from './browser.js';
import { startDesk } from './desk.js';
import { inspect } from './inspect.js';

const open = useBrowser();

test('in the demo, an operator finds the stalled queue, mends the bad event and sees it consumed', async () => {
  const demo = spawnWaybill(['demo', '--port', '0']);
  const [, url, address] = await demo.printed(/(http:\S+).*--server (\S+)\n/s);
  const page = await open(url);
  await see(page, 'billing is stalled');
  await follow(page, 'Topology');
  await expect
    .poll(() => page.locator('svg.site .broker text').allTextContents())
    .toEqual(['lisbon', 'porto', 'boston']);
  await expect.poll(() => page.locator('svg.site .link.good').count()).toBe(2);
  await inspect(page, 'demo-topology');

  await follow(page, 'Overview');
  await follow(page, 'See why');
  await see(page, /Event 1 has failed \d+ times/);
  await follow(page, 'Show event 1');
  await see(page.getByRole('region', { name: 'Event 1' }), '-249.9');
  await inspect(page, 'demo-queue');
  await press(page, 'Edit…');
  await see(page, 'You have locked this queue');
  const json = editor(page, 'Fields of Shop::Order');
  const text = await textIn(json);
  await retype(json, text.replace('-249.9', '"lots"'));
  await press(page, 'Save and unlock');
  await see(page.getByRole('alert'), 'total');
  await retype(json, text.replace('-249.9', '249.9'));
  await press(page, 'Save and unlock');
  await see(page, 'It has left the queue');

  const channel = dial(address);
  onTestFinished(() => channel.close());
  const stats = async () => (await channel.service(ClientService).getClientStats({ clientId: 'billing' })).stats!;
  await expect.poll(async () => (await stats()).acknowledged!.count).toBeGreaterThan(100n);
  await expect.poll(() => page.locator('.heading .badge').textContent()).toBe('Flowing');
  expect(await demo.kill('SIGINT')).toMatchObject({ status: 0, stderr: '' });
  await see(page, 'Disconnected.');
});

test('looking changes nothing, and a delete touches only the events that it counted', async () => {
  const desk = await startDesk();
  const before = await desk.browse();
  const page = await open(`${desk.url}/#/queues/desk?event=2`);
  await expect.poll(() => rowsOf(page).count()).toBe(5);
  await page.getByLabel('Event type').selectOption(ORDER);
  await retype(editor(page, 'Filter'), 'id > 3');
  await press(page, 'Filter');
  await expect.poll(() => rowsOf(page).count()).toBe(2);
  expect(page.url()).toContain('filter=id+%3E+3');
  await press(page, 'Delete matches…');
  await see(page, '2 events will be deleted for good');
  expect(await desk.browse()).toEqual(before);

  await desk.publish([order(6)]);
  await press(page, 'Delete 2 events');
  await see(page, 'Deleted 2 events.');
  expect(await desk.ids()).toEqual([1, 2, 3, 6]);
});

test('events are inserted and moved under a lock, which ends with the tab', async () => {
  const desk = await startDesk();
  await desk.client('aside', { subscriptions: [] });
  const page = await open(`${desk.url}/#/queues/desk`);
  await press(page, 'Lock');
  await see(page, 'You have locked this queue');
  expect(await desk.drain('desk')).toEqual([]);

  await press(page, 'Insert…');
  await retype(page.getByLabel('Fields, as JSON'), '{"id": 9}');
  await page.getByLabel('Place').selectOption('head');
  await press(page, 'Insert');
  await page.getByLabel('Tick event 2').check();
  await press(page, 'Move 1 ticked…');
  await page.getByLabel('To the queue').fill('aside');
  await press(page, 'Move 1 event');
  await see(page, 'Moved 1 event.');
  await see(page, 'Move all…');
  expect([await desk.ids(), await desk.ids('aside')]).toEqual([[9, 1, 3, 4, 5], [2]]);

  await page.close();
  await expect.poll(async () => (await desk.browse()).lock).toBeUndefined();
});

test('a dead letter says why it is one, and can be sent back', async () => {
  const desk = await startDesk({ deadLetterClient: 'dead' });
  await desk.client('dead', { subscriptions: [] });
  const { session, receive } = await desk.open('desk');
  const receipts = (await receive(1)).map(({ receipt }) => receipt);
  await desk.events.giveBack({
    session,
    giveBack: { receipts, fate: { case: 'deadLetterReason', value: 'No paper' } },
  });
  const page = await open(`${desk.url}/#/queues/dead?event=1`);
  await see(page, 'Rejected in desk: No paper');
  await press(page, 'Send back…');
  await inspect(page, 'send-back');
  await press(page, 'Send back 1 event');
  await see(page, 'The queue is empty');
  expect(await desk.ids()).toEqual([2, 3, 4, 5, 1]);
});

test('an edit keeps every value that was not touched', async () => {
  const desk = await startDesk();
  const text = `eventtype Shop::Odd { long big; double zero; float nan; date when; byte raw[]; string text; int unset; int id; }
    clientgroup "desks" { canSubscribe = { Shop::Odd }; }`;
  await desk.server.service(ConfigService).applyConfig({ file: { text } });
  const value = {
    big: '9223372036854775807',
    zero: -0,
    nan: 'NaN',
    when: '0001-02-28T13:45:00.123456789Z',
    raw: 'AP+A',
    text: 'a\r\n\0',
    id: 6,
  };
  const events = [{ type: 'Shop::Odd', body: { case: 'fields', value } } as const];
  await desk.server.service(QueueService).insertEvents({ queue: 'desk', events });
  const page = await open(`${desk.url}/#/queues/desk?event=6`);
  await press(page, 'Edit…');
  const json = editor(page, 'Fields of Shop::Odd');
  await retype(json, (await textIn(json)).replace('"id": 6', '"id": 7'));
  await press(page, 'Save and unlock');
  await see(page, 'Event 6 was replaced.');
  expect((await desk.browse()).events[5].queued!.event!.body.value).toEqual({ ...value, id: 7 });
});

test("an edit whose lock was lost does not overwrite another's repair", async () => {
  const desk = await startDesk();
  const page = await open(`${desk.url}/#/queues/desk?event=2`);
  await press(page, 'Edit…');
  await see(page, 'You have locked this queue');
  await desk.server.service(ClientService).deleteClient({ clientId: (await desk.browse()).lock!.clientId });
  await see(page, "You do not hold the queue's lock.");
  const replacements = [{ receipt: 2n, event: order(22) }];
  await desk.server.service(QueueService).replaceEvents({ queue: 'desk', replacements });
  await press(page, 'Save and unlock');
  await see(page, 'Someone else has changed event 2');
  expect(await desk.ids()).toEqual([1, 22, 3, 4, 5]);
});

test('when the ticked events leave the queue, the buttons do not turn to all the others', async () => {
  const desk = await startDesk();
  const page = await open(`${desk.url}/#/queues/desk`);
  await page.getByLabel('Tick event 2').check();
  await desk.server.service(QueueService).deleteEvents({ queue: 'desk', receipts: [2n] });
  expect(await page.getByRole('button', { name: 'Delete 0 ticked…' }).isDisabled()).toBe(true);
  await press(page, 'Untick');
  await see(page, 'Delete all…');
});

test('a filter in an address that names no type is applied, not only shown', async () => {
  const desk = await startDesk();
  await desk.publish([order(6, { trackId: 'six' })]);
  const page = await open(`${desk.url}/#/queues/desk?filter=${encodeURIComponent('_env.trackId = "six"')}`);
  await press(page, 'Delete matches…');
  await see(page, '1 event will be deleted for good');
});

test('a transaction in doubt is committed after its effect is stated', async () => {
  const desk = await startDesk();
  const transactions = desk.server.service(TransactionService);
  const { session } = await desk.open('desk');
  const transactionId = (await transactions.beginTransaction({ session })).transaction!.id;
  await transactions.addToTransaction({ session, transactionId, events: [order(6)] });
  await transactions.prepareTransaction({ session, transactionId });
  const page = await open(`${desk.url}/#/transactions`);
  await press(page, 'Commit…');
  await see(page, 'This publishes 1 event and acknowledges 0 events.');
  await press(page, 'Commit');
  await see(page, 'Heuristically committed');
  expect(await desk.ids()).toContain(6);
});
