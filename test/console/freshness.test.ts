import { durationFromMs } from '@bufbuild/protobuf/wkt';
import { expect, test } from 'vitest';
import { BrokerService } from '../../gen/ts/waybill/v1/broker_service_pb.js';
import { ClientService } from '../../gen/ts/waybill/v1/client_service_pb.js';
import { MonitorService } from '../../gen/ts/waybill/v1/monitor_service_pb.js';
import { ORDER, order, startShop } from '../support/messaging.js';
import { passwordOf, startSecuredServer } from '../support/secured.js';
import { follow, HTTP, press, rowsOf, see, signIn, urlOf, useBrowser, visit } from './browser.js';
import { startDesk } from './desk.js';
import { startProxy } from './proxy.js';

const open = useBrowser();

test('a page whose answers are late says how old it is, and does not call itself live', async () => {
  const desk = await startDesk();
  const proxy = await startProxy(desk.url);
  const page = await open(`${proxy.url}/#/activity`);
  await see(page, /^Live$/);
  const release = proxy.delay('PollActivity');
  await see(page.getByRole('alert'), /The server is slow to answer. What you see is as of \d\d:\d\d:\d\d/);
  await see(page, 'Not live');
  release();
  await see(page, /^Live$/);
  await expect.poll(() => page.getByRole('alert').count()).toBe(0);
});

test('what a monitor saw goes with the role and comes back with it, and activity is found by its user', async () => {
  const server = await startSecuredServer({ http: HTTP });
  const createClient = (id: string) =>
    server
      .as('admin')
      .service(ClientService)
      .createClient({ client: { id, group: 'desks' } });
  await server.broker.catalog.change((draft) => draft.putGroup({ name: 'desks' }));
  await createClient('first');
  const page = await open(`${urlOf(server)}/#/activity?q=admin`);
  await signIn(page, 'monitor', passwordOf('monitor'));
  await see(rowsOf(page), 'first: created');
  expect(await rowsOf(page).count()).toBe(1);

  const setMonitors = (users: string[]) =>
    server.server.security.update((saved) => ({ ...saved, monitorAcl: { ...saved.monitorAcl!, users } }));
  await setMonitors(['bob']);
  await expect.poll(() => rowsOf(page).count()).toBe(0);
  await createClient('second');
  await setMonitors(['monitor']);
  await see(rowsOf(page), 'second: created');
});

test('traces go on being recorded under a resting mouse, and a time without any is marked', async () => {
  const shop = await startShop({}, {}, { http: HTTP });
  await shop.client('desk');
  const page = await open(`${urlOf(shop.server)}/#/traces`);
  await see(page, /^Live$/);
  const { firstEventId } = await shop.publish([order(1)]);
  await rowsOf(page).first().hover();
  await see(page, 'Held still');
  for (let waited = 0; waited < 2; waited++) {
    await page.waitForResponse(/PollTraces/);
    await shop.clock.advance(40_000);
  }
  await shop.publish([order(2)]);
  await page.mouse.move(0, 0);
  await expect.poll(() => rowsOf(page).count()).toBe(4);

  await follow(page, 'Topology');
  await see(page, 'This Broker stands alone');
  await shop.clock.advance(120_000);
  await shop.drain('desk');
  await visit(page, `traces/${firstEventId}`);
  await see(page.locator('.timeline'), 'Nothing was recorded here for a time');
  await follow(page.getByRole('navigation'), 'Traces');
  await see(rowsOf(page).first(), 'Nothing was recorded here for a time');
});

test('a timeline has every step, and says when its first ones are missing', async () => {
  const desk = await startDesk();
  const { eventId } = (await desk.browse()).events[0].queued!.event!.envelope!;
  await desk.server.broker.catalog.change((draft) => {
    for (let i = 0; i < 250; i++)
      draft.putClient({ id: `till-${i}`, group: 'desks', subscriptions: [{ type: ORDER }] });
  });
  await desk.server.service(MonitorService).pollTraces({});
  const { firstEventId } = await desk.publish([order(6)]);
  await desk.drain('desk');
  const page = await open(`${desk.url}/#/traces/${firstEventId}`);
  await expect.poll(() => page.locator('.timeline strong').count()).toBe(253);
  await visit(page, `traces/${eventId}`);
  await see(page, 'Its earlier steps are not on record.');
});

test("the whole log is searched, and an overview has only its own Broker's warnings and the server's", async () => {
  const { url, server } = await startDesk();
  await server.service(BrokerService).createBroker({ name: 'other' });
  server.server.log.warning('QUEUE_LOCK_BROKEN', 'A needle of the server.');
  for (let i = 0; i < 1100; i++) server.server.log.about('default').warning('QUEUE_LOCK_BROKEN', `Hay ${i}.`);
  const page = await open(`${url}/#/log?q=needle`);
  await see(rowsOf(page), 'A needle of the server.');
  await visit(page, '');
  await see(page.locator('.alerts'), 'Broker default');
  await page.getByLabel('Broker', { exact: true }).selectOption('other');
  await see(page.locator('.alerts'), 'A needle of the server.');
  expect(await page.locator('.alerts').textContent()).not.toContain('Hay');
});

test('settings are exact, names sort naturally, Back keeps the page, and seven tabs load at once', async () => {
  const shop = await startShop({}, { timeToLive: durationFromMs(252 * 3_600_000) }, { http: HTTP });
  await shop.server.broker.catalog.change((draft) => {
    for (let i = 1; i <= 100; i++) draft.putClient({ id: `shop-${i}`, group: 'desks' });
  });
  const page = await open(`${urlOf(shop.server)}/#/types`);
  await see(page, '10 d 12 h');
  await follow(page, 'Clients');
  await press(page, 'Next');
  await see(rowsOf(page).first(), 'shop-51');
  await follow(page, 'shop-100');
  await see(page, 'No program is connected');
  await page.goBack();
  await see(page, '51–100 of 100');

  for (let tabs = 1; tabs < 7; tabs++) {
    const tab = await page.context().newPage();
    await tab.goto(urlOf(shop.server));
    await see(tab, '101 queues');
  }
});
