import type { JsonObject } from '@bufbuild/protobuf';
import { ChangeService } from '../../gen/ts/waybill/v1/change_service_pb.js';
import { LifeCycle } from '../../gen/ts/waybill/v1/client_group_pb.js';
import { ClientGroupService } from '../../gen/ts/waybill/v1/client_group_service_pb.js';
import { ClientService } from '../../gen/ts/waybill/v1/client_service_pb.js';
import { EventFormat } from '../../gen/ts/waybill/v1/event_pb.js';
import { EventService } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { EventTypeService } from '../../gen/ts/waybill/v1/event_type_service_pb.js';
import { SessionService } from '../../gen/ts/waybill/v1/session_service_pb.js';
import { field } from './event-types.js';
import { FakeClock } from './fake-clock.js';
import { startServer } from './server.js';

export const ORDER = 'Shop::Order';
export const REFUND = 'Shop::Refund';

/**
 * A server on a fake clock with two types. The group `shops` publishes them, through temporary clients. The group
 * `billing` receives them, and its client `invoices` subscribes to orders.
 */
export async function startBilling() {
  const clock = new FakeClock();
  const server = await startServer({ clock });
  const changes = server.service(ChangeService);
  const clients = server.service(ClientService);
  const events = server.service(EventService);
  await changes.changeDefinitions({
    eventTypes: [
      { name: ORDER, fields: [field('int id'), field('int total'), field('string note')] },
      { name: REFUND, fields: [field('int id')] },
    ],
    clientGroups: [
      { name: 'shops', lifeCycle: LifeCycle.DESTROY_ON_DISCONNECT, canPublish: [ORDER, REFUND] },
      { name: 'billing', canSubscribe: [ORDER, REFUND] },
    ],
  });
  await clients.createClient({ client: { id: 'invoices', group: 'billing', subscriptions: [{ type: ORDER }] } });

  return {
    server,
    clock,
    changes,
    clients,
    events,
    types: server.service(EventTypeService),
    groups: server.service(ClientGroupService),
    sessions: server.service(SessionService),
    publish: (type: string, ...bodies: JsonObject[]) =>
      events.publish({ group: 'shops', events: bodies.map((value) => ({ type, body: { case: 'fields', value } })) }),
    /** Takes and acknowledges what is queued, and returns each event's fields. */
    async drain(clientId = 'invoices') {
      const { session } = await server.service(SessionService).openSession({ clientId });
      const received = await events.receive({
        session,
        format: EventFormat.FIELDS,
        maxEvents: 1000,
        acknowledge: true,
      });
      await server.service(SessionService).closeSession({ session });
      return received.events.map(({ event }) => event?.body.value);
    },
  };
}

export const reason = (expected: string) => ({ reason: expected });
