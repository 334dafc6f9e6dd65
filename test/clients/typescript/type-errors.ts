// What the compiler must refuse, and accept, of a program that uses the package's types. It is never run.
import { eventClass, type ReceivedEvent, type WaybillClient } from 'waybill';
import { OrderSchema } from '../../../examples/typescript/gen/order_pb.js';

const Order = eventClass('Store::Order', OrderSchema);

export async function uses(client: WaybillClient, event: ReceivedEvent): Promise<bigint | undefined> {
  // @ts-expect-error A long is a bigint.
  await client.publish(Order, { id: 1 });
  // @ts-expect-error There is no such field.
  await client.request(Order, { colour: 'red' });
  // @ts-expect-error So it is in a reply,
  await event.reply(Order, { total: '1' });
  // @ts-expect-error in a transaction,
  await client.transact((transaction) => transaction.publish(Order, { total: '1' }));
  // @ts-expect-error and among others.
  await client.publishAll([{ type: Order, body: { id: 1 } }]);
  await client.publishAll([
    { type: Order, body: { id: 1n } },
    { type: 'Store::Note', body: { text: 'any fields' } },
  ]);
  await client.publishAll([1n, 2n].map((id) => ({ type: Order, body: { id } })));
  // @ts-expect-error What is received has its type too.
  event.as(Order).customer?.toFixed();
  return event.as(Order).id;
}
