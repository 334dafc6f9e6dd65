import { StorageType } from '../../gen/ts/waybill/v1/common_pb.js';
import { EventService } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { eventType } from '../support/event-types.js';
import type { TestServer } from '../support/server.js';

/** Gives a Broker a type, and a client for each filter. Returns a function that publishes events of about 1 KB. */
export async function withSubscribers(
  server: TestServer,
  filters: Record<string, string>,
  { broker = '', storageType = StorageType.GUARANTEED } = {},
) {
  await server.server.brokers.get(broker).catalog.change((draft) => {
    draft.putType({ ...eventType('Note', 'int n', 'string text'), storageType });
    draft.putGroup({ name: 'notes', canPublish: ['Note'], canSubscribe: ['Note'] });
    for (const [id, filter] of Object.entries(filters)) {
      draft.putClient({ id, group: 'notes', subscriptions: [{ type: 'Note', filter }] });
    }
  });
  return (count: number) => {
    const events = Array.from({ length: count }, (_, n) => ({
      type: 'Note',
      body: { case: 'fields' as const, value: { n, text: 'x'.repeat(1000) } },
    }));
    return server.service(EventService).publish({ broker, group: 'notes', events });
  };
}
