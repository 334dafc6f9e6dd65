import { expect, test } from 'vitest';
import { MonitorService } from '../../gen/ts/waybill/v1/monitor_service_pb.js';
import { QueueService } from '../../gen/ts/waybill/v1/queue_service_pb.js';
import { ServerService } from '../../gen/ts/waybill/v1/server_service_pb.js';
import { TransactionService } from '../../gen/ts/waybill/v1/transaction_service_pb.js';
import { ORDER, order, startShop } from '../support/messaging.js';
import { startSecuredServer } from '../support/secured.js';
import { startServer } from '../support/server.js';
import { editor, HTTP, press, retype, see, textIn, urlOf, useBrowser, visit } from './browser.js';
import { KEEPS_HISTORY } from './desk.js';
import { inspect, NARROW, WIDE } from './inspect.js';

const open = useBrowser();

const EXTERNAL_ID = '0f8fad5b-d9cb-469f-a165-70867728950e';

/** A shop with something on every page, and a queue whose key "anna" is held up by an event that failed. */
async function startBusyShop() {
  const desks = { priorities: true, retry: { backoff: { seconds: 600n } }, deadLetterClient: 'dead' };
  const shop = await startShop(desks, KEEPS_HISTORY, { http: HTTP });
  await shop.client('desk', { shared: true });
  await shop.client('dead', { subscriptions: [] });
  await shop.server.service(MonitorService).pollTraces({});
  const sale = (id: number, orderingKey: string, priority = 7) =>
    order(id, { orderingKey, priority }, { city: 'Oslo' });
  const { firstEventId } = await shop.publish([sale(1, 'anna'), sale(2, 'anna'), sale(3, 'anna'), sale(4, 'ben', 2)]);
  await shop.publish([order(5, { delay: { seconds: 7200n } })]);
  const { session, receive } = await shop.open('desk');
  const receipts = (await receive(1)).map(({ receipt }) => receipt);
  await shop.events.giveBack({
    session,
    giveBack: { receipts, reason: 'The tax service timed out' },
  });

  const transactions = shop.server.service(TransactionService);
  const transactionId = (await transactions.beginTransaction({ session, externalId: EXTERNAL_ID })).transaction!.id;
  await transactions.addToTransaction({ session, transactionId, events: [order(6)] });
  await transactions.prepareTransaction({ session, transactionId });
  await shop.clock.advance(61_000);
  await shop.server.service(ServerService).pausePublishing({});
  const locker = await shop.sessions.openSession({ group: 'admin', idleTimeout: { seconds: 3600n } });
  await shop.server.service(QueueService).openBrowser({ session: locker.session, queue: 'dead', lock: true });
  return { url: urlOf(shop.server), firstEventId };
}

test('every page and dialog passes axe in both themes, and fits a phone', { timeout: 600_000 }, async () => {
  const { url, firstEventId } = await startBusyShop();
  const page = await open(url);
  const stop = async (path: string, shows: string | RegExp, ...dialogs: (string | RegExp)[]) => {
    const name = path.replace(/\W+/g, '-') || 'overview';
    await visit(page, path);
    await see(page.getByRole('main'), shows);
    await inspect(page, name);
    for (const [index, label] of dialogs.entries()) {
      await page.getByRole('button', { name: label, exact: true }).first().click();
      await page.getByRole('dialog').waitFor();
      await inspect(page, `${name}-dialog-${index + 1}`);
      await page.keyboard.press('Escape');
    }
  };

  await stop('', 'desk is stalled', 'Resume…');
  await stop('queues/dead', 'Locked by', 'Break the lock…');
  await stop('queues', 'Stalled');
  await stop('queues/desk', 'Keys that hold it up', 'Insert…', 'Move all…', 'Delete all…');
  const heldKeys = page.getByRole('region', { name: 'Keys that hold it up' }).locator('tbody td');
  expect(await heldKeys.allTextContents()).toEqual([
    'anna',
    '2',
    'Event 1 Failed 1×',
    expect.stringMatching(/^Next try at .* The tax service timed out$/),
  ]);
  expect(await page.locator('.figures').textContent()).toMatch(/Priority 73Priority 21$/);
  await stop('queues/desk?event=1', 'It last failed with: The tax service timed out', 'Edit…');
  await stop('schedule', 'id: 5', 'Cancel…', /\d$/);
  await stop('history?client=desk', 'id: 4', 'Replay matches…');
  await stop('topology', 'This Broker stands alone');
  await stop('traces', 'Published');
  await stop(`traces/${firstEventId}`, 'receipt 1');
  await stop('activity', 'desk: connected');
  await stop('log', 'SERVER_STARTED');
  await stop('security', 'can publish and receive through 2 groups');
  await stop('types', ORDER, 'New type…');
  await stop('groups', 'tills', 'New group…');
  await stop('groups/desks', 'May publish', 'Destroy…');
  await stop('clients', 'Connected', 'New client…');
  await stop('clients/desk', 'every event', 'Subscribe…', 'Disconnect…', 'Remove…', 'Destroy…');
  await stop('config', 'No plan yet');

  await stop('transactions', EXTERNAL_ID, 'Commit…');
  const cutOff = `[...document.querySelectorAll('td, .scroller')].some((box) => box.scrollWidth > box.clientWidth)`;
  for (const size of [NARROW, WIDE]) {
    await page.setViewportSize(size);
    expect(await page.evaluate(cutOff), `at ${size.width} px`).toBe(false);
  }
  await press(page, 'Abort…');
  await see(page.getByRole('dialog'), EXTERNAL_ID);

  await stop(`types/${ORDER}`, 'Published by', 'Destroy…');
  await press(page, 'Edit…');
  const adl = editor(page, 'Definition, in ADL');
  await retype(adl, (await textIn(adl)).replace('note', 'remark'));
  await press(page, 'Show the plan');
  await see(page, 'What this does to running programs');
  await inspect(page, 'plan');

  await visit(page, '');
  await press(page, 'Resume…');
  await press(page, 'Resume');
  await see(page, 'Publishing was resumed.');
  await visit(page, 'publish');
  await editor(page, 'Fields, as JSON').waitFor();
  await press(page, 'Explain');
  await see(page, 'It would be put in 1 queue.');
  await inspect(page, 'publish');
  await press(page, 'Keys');
  await inspect(page, 'keys');
});

test('so do the first steps and the sign-in', async () => {
  const page = await open(urlOf(await startServer({ http: HTTP })));
  await see(page, 'First steps');
  await inspect(page, 'first-steps');
  await page.goto(urlOf(await startSecuredServer({ http: HTTP })));
  await see(page, 'Sign in to Waybill');
  await inspect(page, 'sign-in');
});
