// Publishes orders on the bare stubs. Each batch is numbered, so one that is sent again is not queued twice.
import { randomUUID } from 'node:crypto';
import { EventServiceClient, PublishRequest } from 'waybill/gen/ts-proto/waybill/v1/event_service';
import { CHANNEL, retrying, unary } from './connection.js';
import { Order } from './gen/order.js';

const BATCH = 100;
const count = Number(process.argv[2] ?? 10);
const events = new EventServiceClient(...CHANNEL);
const producerId = randomUUID();

function eventFor(id: number) {
  const customer = `customer-${id % 3}`;
  const payload = Buffer.from(Order.encode(Order.create({ id: BigInt(id), customer, total: 19.5 })).finish());
  return {
    type: 'Store::Order',
    body: { $case: 'payload', value: payload },
    envelope: { orderingKey: customer },
  } as const;
}

// One batch at a time: a later number that arrived first would make the earlier ones pass for duplicates.
for (let first = 1; first <= count; first += BATCH) {
  const request = PublishRequest.create({
    group: 'checkouts',
    producerId,
    firstSequence: BigInt(first),
    events: Array.from({ length: Math.min(BATCH, count - first + 1) }, (_, index) => eventFor(first + index)),
  });
  await retrying(() => unary(events.publish.bind(events), request));
}
events.close();
