import { expect, test, vi } from 'vitest';
import { BrokerService } from '../../gen/ts/waybill/v1/broker_service_pb.js';
import { ORDER, order, startShop } from '../support/messaging.js';

test('an acknowledgement that a stop left in the tray is logged, even if its group is destroyed after the start', async () => {
  const shop = await startShop({ logAcknowledge: [ORDER] });
  await shop.server
    .service(BrokerService)
    .updateBroker({ settings: { eventLogging: true }, updateMask: { paths: ['event_logging'] } });
  await shop.client('desk');
  await shop.publish([order(1)]);
  vi.spyOn(shop.server.broker.eventLog, 'settled').mockResolvedValue();
  await shop.drain('desk');
  await shop.server.restart();
  const { catalog, eventLog } = shop.server.broker;
  await catalog.change((draft) => draft.deleteGroup('desks'), { force: true });
  await eventLog.settled();
  expect(eventLog.queue.length).toBe(1);
});
