import { create, type MessageInitShape, toBinary } from '@bufbuild/protobuf';
import { type LinkRequestSchema, PeerService } from '../../gen/ts/waybill/federation/v1/peer_service_pb.js';
import { EventSchema } from '../../gen/ts/waybill/v1/event_pb.js';
import { TerritoryKind } from '../../gen/ts/waybill/v1/territory_pb.js';
import { ORDER, requestStream } from '../support/messaging.js';
import { bridge, type Node, startTerritory } from './site.js';

type Request = NonNullable<MessageInitShape<typeof LinkRequestSchema>['request']>;

/** Speaks to A's end of a gateway in the place of its peer X, which is stopped after `prepare`. */
export async function speakAsPeer(prepare?: (a: Node) => Promise<unknown>) {
  const [[a], [x]] = await Promise.all([startTerritory('Europe', ['A']), startTerritory('America', ['X'])]);
  await bridge(a, x);
  await a.subscribe('billing', '', 'Shop::*');
  await prepare?.(a);
  await x.server.stop();
  const { revision } = a.server.broker.catalog.requireType(ORDER).record;
  const event = (id: number, more = {}) =>
    toBinary(
      EventSchema,
      create(EventSchema, { type: ORDER, revision, body: { case: 'payload', value: Uint8Array.of(8, id) }, ...more }),
    );

  async function connect(stream = 'one') {
    const requests = requestStream<{ request: Request }>();
    const responses = a.server.service(PeerService).link(requests);
    const ask = async (request: Request) => (
      requests.send({ request }),
      (await responses.next()).value!.response.value
    );
    const membership = { territory: { name: 'America', kind: TerritoryKind.TERRITORY } };
    await ask({ case: 'hello', value: { broker: 'A', territory: 'Europe', sender: 'X', membership, stream } });
    const send = (events: Record<number, Uint8Array>, round = 1) => {
      const receipts = Object.keys(events).map(BigInt);
      return ask({ case: 'events', value: { round, receipts, enqueueTimes: receipts, events: Object.values(events) } });
    };
    return { ask, send };
  }
  return { a, event, connect };
}
