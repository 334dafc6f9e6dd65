import { create } from '@bufbuild/protobuf';
import { DurationSchema, timestampFromMs, TimestampSchema } from '@bufbuild/protobuf/wkt';
import { expect, onTestFinished, test } from 'vitest';
import { OrderSchema } from '../../examples/typescript/gen/order_pb.js';
import { connect, connectCluster, eventClass } from '../../src/client/index.js';
import { startServer } from '../support/server.js';

const Order = eventClass('Store::Order', OrderSchema);

async function openStore() {
  const server = await startServer();
  await server.cli('config apply examples/orders.adl');
  for (const change of ['checkouts --can-subscribe', 'warehouses --can-publish'])
    expect(await server.cli(`group add ${change} Store::Order`)).toMatchObject({ status: 0 });
  const waybill = connect(server.address);
  onTestFinished(() => waybill.close());
  const subscriptions = [{ type: Order.name }];
  return {
    address: server.address,
    till: await waybill.openClient({ group: 'checkouts' }),
    warehouse: await waybill.openClient({ id: 'warehouse', group: 'warehouses', subscriptions }),
  };
}

test('every way to send an event takes its class, and copies the message during the call', async () => {
  const { address, till, warehouse } = await openStore();
  const order = create(OrderSchema, { id: 2n ** 63n - 1n, customer: 'Zoë', total: 0, placed: timestampFromMs(1500) });
  const reused = { ...order };
  const published = till.publish(Order, reused);
  reused.id = 0n;
  await published;
  await till.deliver('warehouse', Order, { id: 2n });
  await till.publishAll([
    { type: Order, body: { id: 3n } },
    { type: Order.name, body: { id: 4 } },
  ]);
  await till.transact((transaction) => transaction.publish(Order, { id: 5n }));
  const cluster = connectCluster([address]);
  await (await cluster.openClient({ group: 'checkouts' })).publish(Order, { id: 6n });
  await cluster.close();

  const [first, ...rest] = await warehouse.receive({ max: 10 });
  expect(first.as(Order)).toEqual(order);
  expect(rest.map((event) => event.as(Order).id)).toEqual([2n, 3n, 4n, 5n, 6n]);

  const answer = till.request(Order, { id: 7n });
  const [request] = await warehouse.receive({ waitMs: 30_000 });
  await request.reply(Order, { id: request.as(Order).id, total: 9 });
  expect((await answer).as(Order)).toMatchObject({ id: 7n, total: 9 });
});

test('what does not fit its class is refused with the cause, and fails no other event', async () => {
  const { till, warehouse } = await openStore();
  const refusals = [
    [till.publish(Order, { id: 2n ** 63n }), /store\.Order\.id|int64/],
    [till.publish(Order, create(TimestampSchema)), /must be a store\.Order, not google\.protobuf\.Timestamp/],
    [till.publish(Order, Buffer.from([8, 1])), /not Uint8Array/],
    [till.publish(Order, undefined), /not Undefined/],
    [till.publish(Order.name, create(OrderSchema)), /goes with an eventClass\(\)/],
    [till.transact((transaction) => transaction.publish(Order, Promise.resolve({}))), /not Promise/],
  ].map(([sent, message]) =>
    expect(sent).rejects.toMatchObject({ reason: 'INVALID_EVENT', message: expect.stringMatching(message) }),
  );
  await Promise.all([...refusals, till.publish(Order, { id: 1n })]);

  const events = await warehouse.receive({ max: 10 });
  expect(events.map((event) => event.as(Order).id)).toEqual([1n]);
  expect(() => events[0].as(eventClass('Store::Delay', DurationSchema))).toThrow(
    'The event is a "Store::Order", not a "Store::Delay".',
  );
  expect(() => eventClass(OrderSchema)).toThrow(/as in eventClass\('Store::Order', OrderSchema\)/);
});
