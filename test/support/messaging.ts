import type { MessageInitShape } from '@bufbuild/protobuf';
import type { ClientGroupSchema } from '../../gen/ts/waybill/v1/client_group_pb.js';
import type { ClientSchema } from '../../gen/ts/waybill/v1/client_pb.js';
import { type EnvelopeSchema, EventFormat, type QueuedEvent } from '../../gen/ts/waybill/v1/event_pb.js';
import { EventService, type PublishRequestSchema } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { SessionService } from '../../gen/ts/waybill/v1/session_service_pb.js';
import { Signal } from '../../src/base/signal.js';
import { eventType } from './event-types.js';
import { FakeClock } from './fake-clock.js';
import { startServer, type TestServerOptions } from './server.js';

type Plain<T> = Omit<T, '$typeName'>;

export const ORDER = 'Shop::Order';
export const REFUND = 'Shop::Refund';

export function order(id: number, envelope?: MessageInitShape<typeof EnvelopeSchema>, fields = {}) {
  return { type: ORDER, body: { case: 'fields' as const, value: { id, ...fields } }, envelope };
}

export function idOf({ event }: QueuedEvent) {
  return event!.body.case === 'fields' ? event!.body.value.id : undefined;
}

/** The requests of a stream, which a test sends one by one. */
export function requestStream<T>() {
  const waiting: T[] = [];
  const changed = new Signal();
  let ended = false;
  return {
    send: (...requests: T[]) => (waiting.push(...requests), changed.notify()),
    end: () => ((ended = true), changed.notify()),
    async *[Symbol.asyncIterator]() {
      while (waiting.length > 0 || !ended) {
        if (waiting.length > 0) yield waiting.shift()!;
        else await changed.wait();
      }
    },
  };
}

/** A server on a fake clock with two types, a group "tills" that publishes them and a group "desks" that also receives. */
export async function startShop(
  desks: Plain<MessageInitShape<typeof ClientGroupSchema>> = {},
  orderType = {},
  options: TestServerOptions = {},
) {
  const clock = new FakeClock();
  const server = await startServer({ clock, ...options });
  await server.broker.catalog.change((draft) => {
    draft.putType({ ...eventType(ORDER, 'int id', 'string city', 'string note'), ...orderType });
    draft.putType(eventType(REFUND, 'int id'));
    draft.putGroup({ name: 'tills', canPublish: [ORDER, REFUND] });
    draft.putGroup({ name: 'desks', canPublish: [ORDER, REFUND], canSubscribe: [ORDER, REFUND], ...desks });
  });
  const events = server.service(EventService);
  const sessions = server.service(SessionService);

  async function open(clientId: string) {
    const { session } = await sessions.openSession({ clientId, idleTimeout: { seconds: 86_400n } });
    const receive = async (maxEvents = 1000) =>
      (await events.receive({ session, maxEvents, format: EventFormat.FIELDS })).events;
    return {
      session,
      receive,
      ids: async (maxEvents?: number) => (await receive(maxEvents)).map(idOf),
      acknowledge: (...receipts: bigint[]) => events.acknowledge({ session, receipts }),
      close: () => sessions.closeSession({ session }),
    };
  }

  return {
    server,
    clock,
    events,
    sessions,
    open,
    /** Creates a client, by default in "desks" and subscribed to every order. */
    client: (id: string, more: Plain<MessageInitShape<typeof ClientSchema>> = {}) =>
      server.broker.catalog.change((draft) =>
        draft.putClient({ id, group: 'desks', subscriptions: [{ type: ORDER }], ...more }),
      ),
    async publish(list: NonNullable<MessageInitShape<typeof PublishRequestSchema>['events']>, more = {}) {
      return (await events.publish({ group: 'tills', events: list, ...more })).result!;
    },
    /** Takes all that a client's queue will give, for good. */
    async drain(clientId: string) {
      return (await events.receive({ clientId, maxEvents: 1000, acknowledge: true, format: EventFormat.FIELDS }))
        .events;
    },
    queue: (id: string) => server.broker.clients.get(id).queue,
  };
}
