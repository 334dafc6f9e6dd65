// Publishes ten orders. The SDK batches them, and after a failure it reconnects and resends without duplicates.
import { connect, eventClass } from 'waybill';
import { OrderSchema } from './gen/order_pb.js';

const Order = eventClass('Store::Order', OrderSchema);
const waybill = connect();
const checkout = await waybill.openClient({ group: 'checkouts' });
const confirmations = [];
for (let id = 1n; id <= 10n; id++) {
  const customer = `customer-${id % 3n}`;
  confirmations.push(checkout.publish(Order, { id, customer, total: 19.5 }, { orderingKey: customer }));
}
await Promise.all(confirmations);
await waybill.close();
