// Publishes orders. The SDK batches them, and after a failure it reconnects and resends without duplicates.
import { create, toBinary } from '@bufbuild/protobuf';
import { timestampNow } from '@bufbuild/protobuf/wkt';
import { run } from './connection.js';
import { OrderSchema } from './gen/order_pb.js';

/** The most events that are sent and not yet confirmed. */
const WINDOW = 1000;
const total = Number(process.argv[2] ?? 10);

await run(async (waybill) => {
  const client = await waybill.openClient({ group: 'checkouts' });
  client.on('state', (state, cause) => cause && console.error(`${state}: ${cause.reason}`));

  let sent = 0;
  const publishRest = async () => {
    while (sent < total) {
      const order = create(OrderSchema, {
        id: BigInt(++sent),
        customer: 'TypeScript & Co',
        total: 19.5,
        placed: timestampNow(),
      });
      await client.publish('Store::Order', toBinary(OrderSchema, order));
    }
  };
  await Promise.all(Array.from({ length: WINDOW }, publishRest));
  console.log(`published ${sent}`);
});
