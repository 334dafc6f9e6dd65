import { expect } from 'vitest';
import { EventFormat } from '../../../gen/ts/waybill/v1/event_pb.js';
import { QueueService } from '../../../gen/ts/waybill/v1/queue_service_pb.js';
import { Destination } from '../../../src/broker/clients/destination.js';
import { Tally } from '../../../src/broker/monitoring/counters.js';
import { idOf, order, startShop } from '../../support/messaging.js';

export const format = EventFormat.FIELDS;

export const range = (from: number, to: number) => Array.from({ length: to - from + 1 }, (_, index) => from + index);

export const idsOn = (page) => page.events.map(({ queued }) => idOf(queued));

export const refused = (reason: string, message = /./) => ({ reason, message: expect.stringMatching(message) });

/** Every event of a queue, page by page. */
export async function browseAll(queues, queue: string, more = {}) {
  const events = [];
  let pageToken = '';
  do {
    const reply = await queues.browseQueue({ queue, format, pageSize: 5000, pageToken, ...more });
    events.push(...reply.page.events);
    pageToken = reply.nextPageToken;
  } while (pageToken);
  return events;
}

/** A shop whose client "desk" holds the orders 1 to `count`, with those receipt numbers. Odd ones are from Oslo. */
export async function startDesk(count = 5, ...options: Parameters<typeof startShop>) {
  const shop = await startShop(...options);
  const queues = shop.server.service(QueueService);
  await shop.client('desk');
  const publish = (ids: number[]) =>
    shop.publish(ids.map((id) => order(id, undefined, { city: id % 2 ? 'Oslo' : 'Rome' })));
  if (count > 0) await publish(range(1, count));
  const admin = async () => (await shop.sessions.openSession({ group: 'admin' })).session;
  return {
    ...shop,
    queues,
    admin,
    publishOrders: publish,
    all: (queue = 'desk', more = {}) => browseAll(queues, queue, more),
    ids: async (queue = 'desk', more = {}) => idsOn({ events: await browseAll(queues, queue, more) }),
    /** Locks a queue for a new session, and returns what its requests start with. */
    async lock(queue = 'desk') {
      const session = await admin();
      await queues.openBrowser({ session, queue, lock: true });
      return { session, queue };
    },
    /** A queue that no client owns, listed the way that a link lists its own. */
    async ownQueue(name: string, kind) {
      const { engine, queues } = shop.server.broker;
      const queue = await engine.transact((work) =>
        engine.createQueue(work, { name, guaranteed: true, persistent: true }),
      );
      queues.add(new Destination(queue, new Tally()), () => ({ kind }));
    },
    repairsLogged: () => shop.server.logged.filter(({ code }) => code === 'QUEUE_REPAIRED').map(({ msg }) => msg),
  };
}
