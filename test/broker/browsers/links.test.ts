import { expect, test } from 'vitest';
import { BrokerService } from '../../../gen/ts/waybill/v1/broker_service_pb.js';
import { QueueService } from '../../../gen/ts/waybill/v1/queue_service_pb.js';
import { SessionService } from '../../../gen/ts/waybill/v1/session_service_pb.js';
import { bridge, startTerritory } from '../../federation/site.js';
import { order } from '../../support/messaging.js';
import { browseAll, idsOn, refused } from './fixture.js';

test("a gateway's locked queue fills up, cannot be paused or removed, and crosses as it was repaired", async () => {
  const [[west], [east]] = await Promise.all([startTerritory('west', ['w']), startTerritory('east', ['e'])]);
  await bridge(west, east);
  await east.subscribe('desk');
  const queues = west.server.service(QueueService);
  const { session } = await west.server.service(SessionService).openSession({ group: 'admin' });
  const at = { session, queue: '#gateway/east' };
  await queues.openBrowser({ ...at, lock: true });
  // Until the subscription has crossed, an order is unclaimed.
  await expect.poll(async () => (await west.order(1), browseAll(queues, at.queue))).toHaveLength(1);
  await west.order(2, 3);
  const events = await browseAll(queues, at.queue);
  expect(idsOn({ events })).toEqual([1, 2, 3]);

  await expect(west.gateways.pauseGateway({ remoteTerritory: 'east' })).rejects.toMatchObject(refused('QUEUE_LOCKED'));
  await expect(west.gateways.deleteGateway({ remoteTerritory: 'east' })).rejects.toMatchObject(refused('QUEUE_LOCKED'));
  await queues.deleteEvents({ ...at, receipts: [events[0].queued.receipt] });
  await queues.replaceEvents({ ...at, replacements: [{ receipt: events[1].queued.receipt, event: order(20) }] });
  await queues.insertEvents({ ...at, events: [order(4)] });
  await queues.closeBrowser(at);
  expect(await east.ids('desk', 3)).toEqual([20, 3, 4]);
});

test('an event that a peer refused crosses once it is mended and sent back', async () => {
  const [a, b] = await startTerritory('Europe', ['A', 'B']);
  await b.subscribe('desk');
  await b.server
    .service(BrokerService)
    .updateBroker({ settings: { maxEventBytes: 200n }, updateMask: { paths: ['max_event_bytes'] } });
  const queues = a.server.service(QueueService);
  const queue = '#member/B/dead';
  const tooLarge = order(1, undefined, { city: 'x'.repeat(300) });
  await expect
    .poll(async () => (await a.publish([tooLarge]), (await a.queue('#member/B'))!.stats!.queued!.count))
    .toBe(1n);
  await expect.poll(() => browseAll(queues, queue)).toHaveLength(1);
  await queues.replaceEvents({ queue, replacements: [{ receipt: 1n, event: order(1) }] });
  expect((await queues.resendDeadLetters({ queue, selection: { all: true } })).result!.count).toBe(1n);
  expect(await b.ids('desk', 1)).toEqual([1]);
});
