import { expect, test, vi } from 'vitest';
import { DeadLetterReason } from '../../../gen/ts/waybill/v1/event_pb.js';
import { QueueKind } from '../../../gen/ts/waybill/v1/queue_stats_pb.js';
import { Destination } from '../../../src/broker/clients/destination.js';
import { acknowledge } from '../../../src/broker/consume/settlement.js';
import { Tally } from '../../../src/broker/monitoring/counters.js';
import { stampedArrival } from '../../../src/broker/publish/event-facts.js';
import { DirectMatcher } from '../../../src/broker/publish/matchers.js';
import { RoutingBatch } from '../../../src/broker/publish/routing-batch.js';
import { compileFilter } from '../../../src/filter/filter.js';
import { order } from '../../support/messaging.js';
import { inShort, startWatchedShop } from './watching.js';

test('a forwarding queue leaves the remote kinds of trace, and Explain shows it', async () => {
  const shop = await startWatchedShop();
  await shop.client('morgue', { subscriptions: [] });
  const { broker } = shop.server;
  const { engine, federation } = broker;
  const queue = await engine.transact((work) =>
    engine.createQueue(work, { name: '#oslo', guaranteed: true, persistent: true }),
  );
  const link = new Destination(queue, new Tally());
  vi.spyOn(link, 'takes').mockImplementation((origin) => !origin);
  vi.spyOn(link, 'deadLetterTarget').mockImplementation(() => broker.clients.get('morgue'));
  broker.queues.add(link, () => ({ kind: QueueKind.FORWARDING }));
  vi.spyOn(federation, 'routesOf').mockReturnValue([
    { destination: link, filter: compileFilter('', undefined), note: undefined },
  ]);
  vi.spyOn(federation, 'peerOf').mockReturnValue({ broker: 'oslo', host: 'oslo.example:6849' });

  expect((await shop.monitor.explain({ event: order(1) })).verdicts).toMatchObject([{ queue: '#oslo' }]);
  await shop.publish([order(1)]);
  await shop.traces();
  await shop.publish([order(2)]);
  await queue.withEntries([1, 2], async ([first, second]) => {
    const bytes = await queue.read(first!);
    await engine.transact((work) => {
      acknowledge(broker.flow, link, [first!], 'broker', work);
      broker.deadLetters.stage(link, [second!], DeadLetterReason.REJECTED, '', work);
      new RoutingBatch(broker, work, { origin: {} }, new DirectMatcher(broker, engine.slicing, Infinity)).route(
        stampedArrival(bytes, broker.catalog),
      );
    });
  });

  const remote = (await shop.traces()).filter(({ remoteHost }) => remoteHost === 'oslo.example:6849');
  expect(remote.map(inShort).join()).toBe(
    'ENQUEUE_REMOTE #oslo,RECEIVE_REMOTE #oslo,REMOTE_DROP #oslo,DEAD_LETTER #oslo,PUBLISH_REMOTE ,UNCLAIMED ',
  );
});
