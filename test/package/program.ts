// A user's program, compiled and run against the installed package.
import { connect } from 'waybill';
import { PublishRequest } from 'waybill/gen/ts-proto/waybill/v1/event_service';
import { ClientService } from 'waybill/gen/waybill/v1/client_service_pb';
import { startTestServer } from 'waybill/vitest';

const waybill = connect(process.argv[2]);
await waybill.service(ClientService).subscribe({ clientId: 'warehouse', subscriptions: [{ type: 'Store::Order' }] });
const checkout = await waybill.openClient({ group: 'checkouts' });
await checkout.publish('Store::Order', { customer: 'Ada' });

const warehouse = await waybill.openClient({ id: 'warehouse' });
for await (const event of warehouse.consume({ limit: 1 })) {
  console.log(event.type, event.fields.customer);
  await event.ack();
}
await waybill.close();

const throwaway = await startTestServer(process.argv[3]);
console.log((await throwaway.connection.openClient({ group: 'checkouts' })).state);
await throwaway.stop();

console.log(typeof PublishRequest.create().firstSequence);

export function provesThatTheTypesAreRead(): void {
  // @ts-expect-error A client's id is text.
  void waybill.openClient({ id: 1 });
  // @ts-expect-error So it is in the generated stubs.
  void waybill.service(ClientService).getClient({ clientId: 1 });
  // @ts-expect-error A 64-bit integer of ts-proto is a bigint.
  void (PublishRequest.create().firstSequence satisfies number);
}
