import { durationFromMs, timestampFromMs } from '@bufbuild/protobuf/wkt';
import { ChangeService } from '../../../gen/ts/waybill/v1/change_service_pb.js';
import { ClientService } from '../../../gen/ts/waybill/v1/client_service_pb.js';
import { EventFormat } from '../../../gen/ts/waybill/v1/event_pb.js';
import { EventService } from '../../../gen/ts/waybill/v1/event_service_pb.js';
import { EventTypeService } from '../../../gen/ts/waybill/v1/event_type_service_pb.js';
import { HistoryService } from '../../../gen/ts/waybill/v1/history_service_pb.js';
import { SessionService } from '../../../gen/ts/waybill/v1/session_service_pb.js';
import { paged } from '../../../src/transport/pages.js';
import { field } from '../../support/event-types.js';
import { FakeClock } from '../../support/fake-clock.js';
import { startServer, type TestServer, type TestServerOptions } from '../../support/server.js';
import { collect } from '../../support/shop.js';

export const [ORDER, REFUND, NOTE] = ['Shop::Order', 'Shop::Refund', 'Shop::Note'];
export const TYPES = [ORDER, REFUND, NOTE];
export const HOUR = 3_600_000;
export const DAWN = timestampFromMs(0);
export const ALL = { filters: [{ type: '*' }] };

export const span = (first: number, last: number) => Array.from({ length: last - first + 1 }, (_, n) => first + n);
export const event = (type: string, n: number, envelope = {}, text = '') => ({
  type,
  envelope,
  body: { case: 'fields' as const, value: { n, text } },
});
export const numbersOf = (items) => items.map(({ event }) => event.body.value.n);

/** Orders and refunds keep a day of history, and notes none. The group "shop" may send and receive all three. */
export async function startHistory(options: TestServerOptions = {}) {
  const clock = new FakeClock();
  const server = await startServer({ clock, ...options });
  const history = { maxAge: durationFromMs(24 * HOUR) };
  const fields = [field('int n'), field('string text')];
  await server.service(ChangeService).changeDefinitions({
    eventTypes: TYPES.map((name) => ({ name, fields, history: name === NOTE ? undefined : history })),
    clientGroups: [{ name: 'shop', canPublish: TYPES, canSubscribe: TYPES }],
  });
  return { clock, now: () => timestampFromMs(clock.now()), ...driving(server) };
}

export function driving(server: TestServer) {
  const [history, clients, events] = [
    server.service(HistoryService),
    server.service(ClientService),
    server.service(EventService),
  ];
  const send = (...list) => events.publish({ group: 'shop', events: list });
  const ended = async (clientId: string) => (await history.getReplay({ clientId, wait: { seconds: 60n } })).replay!;
  const list = (selection = {}, request = {}) =>
    collect(
      paged(
        (pageToken) =>
          history.listHistory({
            selection: { ...ALL, ...selection },
            format: EventFormat.FIELDS,
            ...request,
            pageToken,
          }),
        (page) => page.events,
      ),
    );
  /** Takes and acknowledges what can be had just now. */
  async function take(clientId: string, maxEvents = 10_000) {
    const sessions = server.service(SessionService);
    const { session } = await sessions.openSession({ clientId });
    const taken = [];
    for (let more = true; more && taken.length < maxEvents;) {
      const request = { session, format: EventFormat.FIELDS, maxEvents: maxEvents - taken.length, acknowledge: true };
      const received = await events.receive(request);
      more = received.events.length > 0;
      taken.push(...received.events);
    }
    await sessions.closeSession({ session });
    return taken;
  }
  return {
    server,
    history,
    clients,
    send,
    ended,
    list,
    take,
    define: (request) => server.service(ChangeService).changeDefinitions(request),
    publish: (type: string, numbers: number[], text = '') => send(...numbers.map((n) => event(type, n, {}, text))),
    kept: async (selection = {}, request = {}) => numbersOf(await list(selection, request)),
    drain: async (clientId: string) => numbersOf(await take(clientId)),
    create: (id: string, subscriptions: object[], rest = {}) =>
      clients.createClient({ client: { id, group: 'shop', subscriptions, ...rest } }),
    setType: (name: string, settings: object, ...paths: string[]) =>
      server.service(EventTypeService).updateEventType({ eventType: { name, ...settings }, updateMask: { paths } }),
    async replay(clientId: string, selection = {}) {
      await history.startReplay({ clientId, selection: { sinceTime: DAWN, ...selection } });
      return ended(clientId);
    },
    /** Resolves once the rounds of trimming that are due have run. */
    trimmed: () => server.broker.historyTrimmer.idle(),
  };
}
