// Handles orders on the bare stubs. It holds one at a time and settles each by itself. So no order's deadline runs out while
// it waits for its turn, none overtakes one that is given back, and a crash counts against no other.
import { ClientServiceClient, CreateClientRequest } from 'waybill/gen/ts-proto/waybill/v1/client_service';
import type { QueuedEvent } from 'waybill/gen/ts-proto/waybill/v1/event';
import {
  ConsumeRequest,
  type ConsumeResponse,
  EventServiceClient,
} from 'waybill/gen/ts-proto/waybill/v1/event_service';
import { CHANNEL, reasonOf, retrying, unary } from './connection.js';
import { Order } from './gen/order.js';

const clients = new ClientServiceClient(...CHANNEL);
const events = new EventServiceClient(...CHANNEL);

/** It must be safe to repeat, since an order whose acknowledgement is lost comes again. */
function pack({ id, customer, total = 0 }: Order): void {
  if (total < 0) throw new Error('its total is negative');
  console.log(`order ${id} from ${customer}`);
}

function settle({ receipt, event }: QueuedEvent): ConsumeRequest {
  try {
    if (event?.type !== 'Store::Order' || event.body?.$case !== 'payload') throw new Error('it is not an order');
    pack(Order.decode(event.body.value));
    return ConsumeRequest.create({ acknowledge: [receipt], credit: 1 });
  } catch (error) {
    // Without a back-off, it would come again at once, for ever.
    const fate = { $case: 'defaultBackoff', value: { first: { seconds: 1n } } } as const;
    const reason = (error as Error).message.slice(0, 300);
    return ConsumeRequest.create({ giveBack: [{ receipts: [receipt], fate, reason }], credit: 1 });
  }
}

/** The session ends with the stream, so receipt numbers are never carried over to the next. */
async function consume(): Promise<void> {
  const stream = events.consume();
  stream.write(ConsumeRequest.create({ clientId: 'warehouse', credit: 1 }));
  for await (const response of stream as AsyncIterable<ConsumeResponse>) {
    for (const { message } of response.refusals) console.error(message);
    for (const queued of response.events) stream.write(settle(queued));
  }
}

const client = { id: 'warehouse', group: 'warehouses', subscriptions: [{ type: 'Store::Order' }] };
await retrying(() => unary(clients.createClient.bind(clients), CreateClientRequest.create({ client }))).catch(
  (error) => {
    if (reasonOf(error) !== 'CLIENT_EXISTS') throw error;
  },
);
await retrying(consume);
