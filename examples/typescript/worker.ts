// Handles ten orders at a time, and each customer's in order. Ctrl-C lets the running handlers finish.
import { connect, eventClass, type ReceivedEvent } from 'waybill';
import { OrderSchema } from './gen/order_pb.js';

const Order = eventClass('Store::Order', OrderSchema);
function pack(event: ReceivedEvent): void {
  const { id, customer } = event.as(Order);
  console.log(`order ${id} from ${customer}`);
}

const waybill = connect();
process.once('SIGINT', () => void waybill.close());
const subscriptions = [{ type: Order.name }];
const warehouse = await waybill.openClient({ id: 'warehouse', group: 'warehouses', subscriptions });
await warehouse.handle(pack, { concurrency: 10 });
