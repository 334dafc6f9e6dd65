import { expect, test } from 'vitest';
import { ScheduleService } from '../../gen/ts/waybill/v1/schedule_service_pb.js';
import { ORDER, order, startShop } from '../support/messaging.js';
import { button, editor, follow, HTTP, press, retype, rowsOf, see, urlOf, useBrowser } from './browser.js';
import { KEEPS_HISTORY, startDesk } from './desk.js';
import { inspect } from './inspect.js';
import { startProxy } from './proxy.js';

const open = useBrowser();

test('an event that is published with a delay is seen in the schedule, and cancelled there', async () => {
  const desk = await startDesk();
  const page = await open(`${desk.url}/#/publish`);
  await retype(editor(page, 'Fields, as JSON'), '{"id": 6}');
  await page.getByLabel('Delay').fill('2 h');
  await press(page, 'Publish');
  await see(page, 'Published, and scheduled.');
  await follow(page, 'Schedule');
  await see(rowsOf(page), 'id: 6');
  await press(page, 'Cancel…');
  await press(page, 'Remove from the schedule');
  await see(page, 'No such event is scheduled');
  expect((await desk.server.service(ScheduleService).getSchedule({})).length).toBe(0n);
});

test('history is searched by time and content, and a replay copies what it counted, once', async () => {
  const shop = await startShop({}, KEEPS_HISTORY, { http: HTTP });
  await shop.publish([order(1), order(2)]);
  await shop.clock.advance(3 * 3_600_000);
  await shop.publish([order(3), order(4), order(5)]);
  await shop.clock.advance(1000);
  await shop.client('desk');
  const proxy = await startProxy(urlOf(shop.server));
  const page = await open(`${proxy.url}/#/queues/desk`);
  await follow(page, 'Replay…');
  const found = () => page.locator('td.fill').allTextContents();
  await expect.poll(found).toEqual(['id: 5', 'id: 4', 'id: 3', 'id: 2', 'id: 1']);

  await page.getByLabel('Since').fill('yesterday');
  await press(page, 'Search');
  await see(page, 'Since: "yesterday" is neither a span');
  await page.getByLabel('Since').fill('2 h');
  await retype(editor(page, 'Filter'), 'id != 4');
  await press(page, 'Search');
  await expect.poll(found).toEqual(['id: 5', 'id: 3']);

  await press(page, 'Replay matches…');
  await see(page.getByRole('dialog'), 'where id != 4');
  await button(page, 'Replay 2 events').waitFor();
  expect(shop.queue('desk').length).toBe(0);
  await shop.clock.advance(1000);
  await shop.publish([order(6)]);
  proxy.lose('StartReplay');
  await press(page, 'Replay 2 events');
  await see(page, 'It may have taken effect.');
  await press(page, 'Replay 2 events');
  await see(page, 'The earlier try had started the replay.');
  await see(page.getByRole('region', { name: 'Latest replays' }), 'Done');
  expect((await shop.drain('desk')).map(({ event }) => [event!.type, event!.body.value])).toEqual(
    [6, 3, 5].map((id) => [ORDER, { id }]),
  );
});

test('a client starts in the past, and its replay can be stopped while it waits for room', async () => {
  const shop = await startShop({ queueLimit: { maxLength: 2n } }, KEEPS_HISTORY, { http: HTTP });
  await shop.publish([order(1), order(2), order(3)]);
  const page = await open(`${urlOf(shop.server)}/#/clients`);
  await press(page, 'New client…');
  await page.getByLabel('Id', { exact: true }).fill('late');
  await page.getByLabel('Subscribe to').fill(ORDER);
  await page.getByLabel('Start in the past').fill('1 h');
  await press(page, 'Create');
  await see(page, 'late was created.');
  await follow(page, 'History');
  const replays = page.getByRole('region', { name: 'Latest replays' });
  await see(replays, 'Waiting');
  await inspect(page, 'replays');
  await press(page, 'Stop…');
  await see(page.getByRole('dialog'), 'It has copied 1 event.');
  await inspect(page, 'stop-replay');
  await press(page, 'Stop the replay');
  await see(replays, 'Cancelled');
});
