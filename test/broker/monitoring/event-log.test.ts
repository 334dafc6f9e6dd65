import { expect, test, vi } from 'vitest';
import { BrokerService } from '../../../gen/ts/waybill/v1/broker_service_pb.js';
import { ORDER, order, startShop } from '../../support/messaging.js';

/** A shop whose client "desk" has its acknowledgements of orders logged. */
async function startLogging() {
  const shop = await startShop({ logAcknowledge: [ORDER] });
  await shop.server
    .service(BrokerService)
    .updateBroker({ settings: { eventLogging: true }, updateMask: { paths: ['event_logging'] } });
  await shop.client('desk');
  return shop;
}

test('an acknowledgement that a stop left in the staging queue is logged, even if its group is destroyed after the start', async () => {
  const shop = await startLogging();
  await shop.publish([order(1)]);
  vi.spyOn(shop.server.broker.eventLog, 'sorted').mockResolvedValue();
  await shop.drain('desk');
  await shop.server.restart();
  const { catalog, eventLog } = shop.server.broker;
  await catalog.change((draft) => draft.deleteGroup('desks'), { force: true });
  await eventLog.sorted();
  expect(eventLog.queue.length).toBe(1);
});

test('acknowledgements that were confirmed before their type left the list are all logged', async () => {
  const shop = await startLogging();
  await shop.publish(Array.from({ length: 5000 }, (_, id) => order(id)));
  await shop.events.receive({ clientId: 'desk', maxEvents: 5000, acknowledge: true });
  const { catalog, eventLog } = shop.server.broker;
  await catalog.change((draft) => draft.putGroup({ ...catalog.requireGroup('desks'), logAcknowledge: [] }));
  await eventLog.sorted();
  expect(eventLog.queue.length).toBe(5000);
});
