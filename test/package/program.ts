// A user's program, compiled and run against the installed package.
import { connect } from 'waybill';
import { ClientService } from 'waybill/gen/waybill/v1/client_service_pb';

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

export function provesThatTheTypesAreRead(): void {
  // @ts-expect-error A client's id is text.
  void waybill.openClient({ id: 1 });
  // @ts-expect-error So it is in the generated stubs.
  void waybill.service(ClientService).getClient({ clientId: 1 });
}
