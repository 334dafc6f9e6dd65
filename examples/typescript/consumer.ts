// Prints the orders in a client's queue as they come. The SDK reconnects, and what was not acknowledged comes again.
import { fromBinary } from '@bufbuild/protobuf';
import { run } from './connection.js';
import { OrderSchema } from './gen/order_pb.js';

await run(async (waybill) => {
  const client = await waybill.openClient({ id: process.argv[2] ?? 'warehouse' });
  client.on('state', (state, cause) => cause && console.error(`${state}: ${cause.reason}`));

  for await (const event of client.consume({ prefetch: 1000 })) {
    const order = fromBinary(OrderSchema, event.payload);
    console.log(`order ${order.id} from ${order.customer}`);
    // Await it where the next step needs the acknowledgement to be final.
    void event.ack();
  }
});
