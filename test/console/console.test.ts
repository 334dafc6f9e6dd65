import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Route } from 'playwright-core';
import { describe, expect, onTestFinished, test } from 'vitest';
import { QueueService } from '../../gen/ts/waybill/v1/queue_service_pb.js';
import { EventFormat } from '../../gen/ts/waybill/v1/event_pb.js';
import { BrokerService } from '../../gen/ts/waybill/v1/broker_service_pb.js';
import { ClientService } from '../../gen/ts/waybill/v1/client_service_pb.js';
import { ConfigService } from '../../gen/ts/waybill/v1/config_service_pb.js';
import { TransactionService } from '../../gen/ts/waybill/v1/transaction_service_pb.js';
import { systemClock } from '../../src/clock.js';
import { dial } from '../../src/transport/channel.js';
import { idOf, ORDER, order, startShop } from '../support/messaging.js';
import { spawnWaybill } from '../support/process.js';
import { passwordOf, startSecuredServer } from '../support/secured.js';
import { follow, HTTP, press, REBOUND_NAME, rowsOf, see, urlOf, useBrowser, visit } from './browser.js';

const open = useBrowser();

/** A shop whose client "desk" has the orders 1 to 5. */
async function startDesk(desks = {}) {
  const shop = await startShop(desks, {}, { http: HTTP, clock: systemClock });
  await shop.client('desk');
  await shop.publish([1, 2, 3, 4, 5].map((id) => order(id)));
  const browse = async (queue = 'desk') =>
    (await shop.server.service(QueueService).browseQueue({ queue, format: EventFormat.FIELDS })).page!;
  const ids = async (queue?: string) => (await browse(queue)).events.map(({ queued }) => idOf(queued!));
  return { ...shop, url: urlOf(shop.server), browse, ids };
}

describe('repair', () => {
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

    await follow(page, 'Overview');
    await follow(page, 'See why');
    await see(page, /Event 1 has failed \d+ times/);
    await follow(page, 'Show event 1');
    await see(page.getByRole('region', { name: 'Event 1' }), '-249.9');
    await press(page, 'Edit…');
    await see(page, 'You have locked this queue');
    const editor = page.getByLabel('Fields of Shop::Order');
    const text = await editor.inputValue();
    await editor.fill(text.replace('-249.9', '"lots"'));
    await press(page, 'Save and unlock');
    await see(page.getByRole('alert'), 'total');
    await editor.fill(text.replace('-249.9', '249.9'));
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
    await page.getByRole('searchbox').fill('id > 3');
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
    await page.getByLabel('Fields, as JSON').fill('{"id": 9}');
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
    const editor = page.getByLabel('Fields of Shop::Odd');
    await editor.fill((await editor.inputValue()).replace('"id": 6', '"id": 7'));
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
});

describe('definitions', () => {
  test('a file and an edit show their plan before anything changes', async () => {
    const { url, server } = await startDesk();
    const { catalog } = server.broker;
    const page = await open(`${url}/#/config`);
    const buffer = Buffer.from('\ufeffeventtype Shop::Note { string text; }', 'utf16le');
    await page.getByLabel('Open a file…').setInputFiles({ name: 'notes.adl', mimeType: 'text/plain', buffer });
    expect(await page.getByLabel('Open a file…').inputValue(), 'so that it can be chosen again').toBe('');
    await press(page, 'Show the plan');
    await see(page, '1 to create, 0 to update, 0 to destroy');
    expect(catalog.type('Shop::Note')).toBeUndefined();
    await press(page, 'Apply 1 change');
    await expect.poll(() => catalog.type('Shop::Note')).toBeDefined();

    await visit(page, 'types/Shop::Note');
    await press(page, 'Edit…');
    const editor = page.getByLabel('Definition, in ADL');
    await editor.fill((await editor.inputValue()).replace('string text = 1;', 'string text = 1; int stars;'));
    await press(page, 'Show the plan');
    await see(page, '+ int stars');
    await press(page, 'Apply 1 change');
    await see(rowsOf(page), 'stars');
  });

  test('a file is applied to the Broker of its plan, even if the operator turns to another meanwhile', async () => {
    const { url, server } = await startDesk();
    await server.service(BrokerService).createBroker({ name: 'other' });
    const page = await open(`${url}/#/config`);
    await page.locator('textarea').fill('eventtype Shop::Note { string text; }');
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
    await page.getByLabel('Event type').fill(ORDER);
    await page.getByLabel('Filter').fill('id > 100');
    await press(page, 'Subscribe');
    await see(rowsOf(page), 'id > 100');

    await page.getByRole('heading', { name: 'picky' }).click();
    await page.keyboard.type('gp');
    await page.getByLabel('Fields, as JSON').fill('{"id": 7}');
    await press(page, 'Explain');
    await see(rowsOf(page).filter({ hasText: 'picky' }), 'Stopped by id > 100');
    expect(await desk.ids()).not.toContain(7);
    await page.getByLabel('Fields, as JSON').fill('{"id": 8}');
    await see(page, 'Nothing asked yet');
    await press(page, 'Publish');
    await follow(page, 'Follow its path');
    await desk.drain('desk');
    await expect
      .poll(() => page.locator('.timeline strong').allTextContents())
      .toEqual(['Published', 'Queued', 'Acknowledged']);
  });
});

describe('safety', () => {
  test('markup in names and payloads stays text, and the page asks no other host', async () => {
    const markup = '<img src=x class=planted onerror=alert(1)>';
    const desk = await startDesk({ description: markup });
    await desk.client(markup, { appName: markup });
    await desk.publish([order(6, { trackId: markup, headers: { [markup]: markup } }, { note: markup })]);
    const page = await open('about:blank');
    const origins = new Set();
    page.on('request', (request) => origins.add(new URL(request.url()).origin));
    await page.goto(desk.url);
    const name = encodeURIComponent(markup);
    for (const path of [
      '',
      'queues',
      `queues/${name}?event=1`,
      'queues/desk?event=6',
      'clients',
      `clients/${name}`,
      'groups/desks',
      'activity',
    ]) {
      await visit(page, path);
      await see(page, markup);
      expect(await page.locator('.planted').count(), path).toBe(0);
    }
    expect([...origins]).toEqual([desk.url]);
    await expect(page.evaluate(`document.body.innerHTML = '<b>x</b>'`)).rejects.toThrow('TrustedHTML');
  });

  test('a secured server asks for a password, and a monitor gets no payload and no button to repair', async () => {
    const server = await startSecuredServer({ http: HTTP });
    await server.broker.catalog.change((draft) => {
      draft.putGroup({ name: 'desks' });
      draft.putClient({ id: 'desk', group: 'desks', owner: { user: 'bob', authenticator: 'local' } });
    });
    const page = await open(`${urlOf(server)}/#/queues/desk`);
    const signIn = async (user: string, password = passwordOf(user)) => {
      await page.getByLabel('User').fill(user);
      await page.getByLabel('Password').fill(password);
      await press(page, 'Sign in');
    };
    await signIn('admin', 'a guess');
    await see(page, 'The user name or the password is wrong.');
    await signIn('alice');
    await see(page, 'alice is neither an administrator nor a monitor');

    await signIn('monitor');
    await see(page.locator('.figures'), 'Oldest');
    await page.locator('.card').getByRole('alert').waitFor();
    expect(await page.getByRole('button', { name: 'Lock' }).count()).toBe(0);
    await press(page, 'Sign out');

    await signIn('admin');
    await press(page, 'Lock');
    await see(page, 'You have locked this queue');
    expect(await page.evaluate('JSON.stringify([localStorage, sessionStorage, document.cookie])')).toBe(
      '[{"theme":"auto"},{},""]',
    );
  });

  test('another site cannot call the API, also not by DNS rebinding', async () => {
    const desk = await startDesk();
    const other = createServer((_, response) => response.setHeader('content-type', 'text/html').end('<p>Hello'));
    await once(other.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void other.close());
    const clear = (base: string, init: object) =>
      `fetch('${base}/waybill.v1.ClientService/ClearClientQueue', ${JSON.stringify({ method: 'POST', body: '{"clientId":"desk"}', ...init })})
        .then((response) => response.status, () => 'blocked')`;
    const json = { headers: { 'content-type': 'application/json' } };

    const page = await open(`http://127.0.0.1:${(other.address() as AddressInfo).port}`);
    expect(await page.evaluate(clear(desk.url, json))).toBe('blocked');
    const [unasked] = await Promise.all([
      page.waitForResponse(/ClearClientQueue/),
      page.evaluate(clear(desk.url, { mode: 'no-cors' })),
    ]);
    expect(unasked.status()).toBe(403);
    await page.goto(`${desk.url.replace('127.0.0.1', REBOUND_NAME)}/healthz`);
    expect(await page.evaluate(clear('', json))).toBe(403);
    expect(await desk.ids()).toHaveLength(5);

    await page.goto(desk.url);
    expect(await page.evaluate(clear('', json))).toBe(200);
    expect(await desk.ids()).toEqual([]);
  });
});

describe('size', () => {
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
});
