import { expect, test } from 'vitest';
import { DeadLetterReason } from '../../../gen/ts/waybill/v1/event_pb.js';
import { QueueKind } from '../../../gen/ts/waybill/v1/queue_stats_pb.js';
import { Arrival } from '../../../src/broker/publish/arrival.js';
import { Tally } from '../../../src/broker/monitoring/counters.js';
import { Destination } from '../../../src/broker/clients/destination.js';
import { Intake } from '../../../src/broker/publish/intake.js';
import { Monitoring } from '../../../src/broker/monitoring/monitoring.js';
import { Settlement } from '../../../src/broker/consume/settlement.js';
import { compileFilter } from '../../../src/filter/filter.js';
import { Holder } from '../../../src/queue/entry.js';
import { Work } from '../../../src/queue/work.js';
import { order } from '../../support/messaging.js';
import { inShort, startWatchedShop } from './watching.js';

test('a forwarding queue leaves the remote kinds of trace, and Explain shows it', async () => {
  const shop = await startWatchedShop();
  await shop.client('morgue', { subscriptions: [] });
  const { broker } = shop.server;
  const creation = new Work();
  const queue = broker.engine.createQueue(creation, { name: '#oslo', guaranteed: true, persistent: true });
  await broker.engine.commit(creation);
  const link = new Destination(queue, new Tally());
  link.takes = (origin) => !origin;
  link.deadLetterTarget = () => broker.clients.get('morgue');
  broker.queues.add(link, () => ({ kind: QueueKind.FORWARDING }));
  broker.router.addSource({
    routesOf: () => [{ destination: link, filter: compileFilter('', undefined), note: undefined }],
  });
  Monitoring.of(broker).peerOf = () => ({ broker: 'oslo', host: 'oslo.example:6849' });

  expect((await shop.monitor.explain({ event: order(1) })).verdicts).toMatchObject([{ queue: '#oslo' }]);
  await shop.publish([order(1)]);
  await shop.traces();
  await shop.publish([order(2)]);
  const work = new Work();
  await queue.withEntries([1, 2], async ([first, second]) => {
    const arrival = Arrival.ofStamped(await queue.read(first!), broker.catalog);
    new Settlement(broker, link, new Holder(0)).acknowledge([first!], work);
    broker.deadLetters.stage(link, [second!], DeadLetterReason.REJECTED, '', work);
    new Intake(broker, work, { origin: {} }).route(arrival);
    await broker.engine.commit(work);
  });
  const remote = (await shop.traces()).filter(({ remoteHost }) => remoteHost === 'oslo.example:6849');
  expect(remote.map(inShort).join()).toBe(
    'ENQUEUE_REMOTE #oslo,RECEIVE_REMOTE #oslo,REMOTE_DROP #oslo,DEAD_LETTER #oslo,PUBLISH_REMOTE ,UNCLAIMED ',
  );
});
