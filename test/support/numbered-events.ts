import type { DescService } from '@bufbuild/protobuf';
import { ClientGroupService } from '../../gen/ts/waybill/v1/client_group_service_pb.js';
import { ClientService } from '../../gen/ts/waybill/v1/client_service_pb.js';
import { EventFormat } from '../../gen/ts/waybill/v1/event_pb.js';
import { EventService } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { EventTypeService } from '../../gen/ts/waybill/v1/event_type_service_pb.js';
import type { Stub } from '../../src/transport/stub.js';
import { field } from './event-types.js';

export const NUMBERED = 'Test::Numbered';

interface Services {
  service<Service extends DescService>(service: Service): Stub<Service>;
}

/** From `first` to `last`, both included. */
export const span = (first: number, last: number) => Array.from({ length: last - first + 1 }, (_, n) => first + n);

/** Defines events that carry a number, the group `numbers`, its client `writer`, and a subscribed client for each id. */
export async function defineNumbered(server: Services, ...readers: string[]) {
  const eventTypes = [{ name: NUMBERED, fields: [field('int n'), field('string text')] }];
  await server.service(EventTypeService).setEventTypes({ eventTypes });
  const clientGroup = { name: 'numbers', canPublish: [NUMBERED], canSubscribe: [NUMBERED] };
  await server.service(ClientGroupService).createClientGroup({ clientGroup });
  for (const id of ['writer', ...readers]) {
    const subscriptions = id === 'writer' ? [] : [{ type: NUMBERED }];
    await server.service(ClientService).createClient({ client: { id, group: 'numbers', subscriptions } });
  }
}

/** Publishes in one call that nothing retries. An event's number is its sequence number too, so sending it again is safe. */
export async function publishNumbers(server: Services, first: number, last = first, text = '') {
  const events = span(first, last).map((n) => ({
    type: NUMBERED,
    body: { case: 'fields' as const, value: { n, text } },
  }));
  const { result } = await server
    .service(EventService)
    .publish({ clientId: 'writer', firstSequence: BigInt(first), events });
  return result!;
}

/** Reads a client's queue by unary calls, on one session. */
export function numberReader(server: Services, clientId: string) {
  const stub = server.service(EventService);
  let session = '';
  async function receive({ maxEvents = 100, wait = false } = {}) {
    const request = { format: EventFormat.FIELDS, maxEvents, wait: { seconds: wait ? 1n : 0n } };
    const reply = await stub.receive({ ...request, ...(session ? { session } : { clientId }) });
    session ||= reply.session;
    return {
      numbers: reply.events.map(({ event }) => (event!.body.value as { n: number }).n),
      acknowledge: () => stub.acknowledge({ session, receipts: reply.events.map(({ receipt }) => receipt) }),
    };
  }
  /** Receives and acknowledges all that is queued. */
  async function drain() {
    const all: number[] = [];
    for (;;) {
      const { numbers, acknowledge } = await receive({ maxEvents: 1000 });
      if (numbers.length === 0) return all;
      all.push(...numbers);
      await acknowledge();
    }
  }
  return { receive, drain };
}
