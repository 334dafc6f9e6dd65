import { expect, test, vi } from 'vitest';
import { BrokerService } from '../../gen/ts/waybill/v1/broker_service_pb.js';
import { EventLogService, LoggedAction } from '../../gen/ts/waybill/v1/event_log_service_pb.js';
import { EventFormat } from '../../gen/ts/waybill/v1/event_pb.js';
import { WaybillError } from '../../src/base/errors.js';
import { ORDER, reason, REFUND, startBilling } from '../support/billing.js';

/** Orders are logged when published, and refunds when acknowledged. */
async function startLogging() {
  const shop = await startBilling();
  const log = shop.server.service(EventLogService);
  const turn = (eventLogging: boolean) =>
    shop.server
      .service(BrokerService)
      .updateBroker({ settings: { eventLogging }, updateMask: { paths: ['event_logging'] } });
  await shop.groups.updateClientGroup({ clientGroup: { name: 'shops' }, add: { logPublish: [ORDER] } });
  await shop.groups.updateClientGroup({ clientGroup: { name: 'billing' }, add: { logAcknowledge: [REFUND] } });
  await shop.clients.subscribe({ clientId: 'invoices', subscriptions: [{ type: REFUND }] });
  await turn(true);
  const list = (request = {}) => log.listLoggedEvents({ format: EventFormat.FIELDS, ...request });
  const ids = async (request = {}) => (await list(request)).entries.map(({ event }) => event?.body.value?.id);
  return { ...shop, log, turn, list, ids };
}

test("only what the groups' lists name is logged, and only while the switch is on", async () => {
  const { server, log, turn, list, publish, drain } = await startLogging();
  await publish(ORDER, { id: 1 });
  await publish(REFUND, { id: 2 });
  await server.restart();
  await drain();
  await turn(false);
  await publish(ORDER, { id: 3 });
  await publish(REFUND, { id: 4 });
  await drain();
  await server.restart();

  expect((await list()).entries).toMatchObject([
    {
      action: LoggedAction.PUBLISH,
      clientId: expect.stringMatching(/./),
      event: { type: ORDER, body: { value: { id: 1 } } },
    },
    { action: LoggedAction.ACKNOWLEDGE, clientId: 'invoices', event: { type: REFUND, body: { value: { id: 2 } } } },
  ]);
  expect(await log.getEventLog({})).toMatchObject({ enabled: false, length: 2n });
});

test('an acknowledgement that was confirmed is logged, even if the server stops before it is sorted in', async () => {
  const { server, ids, publish, drain } = await startLogging();
  await publish(REFUND, { id: 1 });
  const tray = server.broker.engine.queue('#event-log-tray')!;
  vi.spyOn(tray, 'read').mockRejectedValue(new WaybillError('STORE_FAILED', 'The disk failed.'));
  await drain();
  expect([tray.length, server.broker.eventLog.queue.length]).toEqual([1, 0]);
  await server.restart();
  expect(await ids()).toEqual([1]);
});

test('entries are read and deleted by index, and a page token is not upset by deletions', async () => {
  const { server, log, list, ids, publish, drain } = await startLogging();
  await publish(ORDER, ...Array.from({ length: 600 }, (_, id) => ({ id: id + 1 })));
  await drain();
  expect(await ids({ index: 299n, pageSize: 2 })).toEqual([300, 301]);
  expect(await ids({ index: 600n })).toEqual([]);

  const { nextPageToken: pageToken } = await list({ pageSize: 5 });
  expect((await log.deleteLoggedEvents({ index: 2n, count: 595n })).deleted).toBe(595n);
  expect(await ids()).toEqual([1, 2, 598, 599, 600]);
  expect(await ids({ pageToken })).toEqual([598, 599, 600]);

  await expect(log.deleteLoggedEvents({})).rejects.toMatchObject(reason('INVALID_ARGUMENT'));
  expect((await log.deleteLoggedEvents({ index: 9n, count: 1n })).deleted).toBe(0n);
  expect((await log.deleteLoggedEvents({ count: 2n ** 64n - 1n })).deleted).toBe(5n);
  expect(server.broker.engine.quota.storedBytes).toBe(0);
});

test('an entry outlives the time to live of its event', async () => {
  const { server, types, clock, clients, ids, publish } = await startLogging();
  const eventType = { name: ORDER, timeToLive: { seconds: 1n } };
  await types.updateEventType({ eventType, updateMask: { paths: ['time_to_live'] } });
  await publish(ORDER, { id: 1 });
  clock.advance(2000);
  await server.broker.engine.upkeep();
  await expect.poll(async () => (await clients.getClientStats({ clientId: 'invoices' })).stats?.expired).toBe(1n);
  expect(await ids()).toEqual([1]);
});
