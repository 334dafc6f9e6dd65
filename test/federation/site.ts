import type { MessageInitShape } from '@bufbuild/protobuf';
import { expect } from 'vitest';
import { ClientService } from '../../gen/ts/waybill/v1/client_service_pb.js';
import { EventFormat, type QueuedEvent } from '../../gen/ts/waybill/v1/event_pb.js';
import { EventService, type PublishRequestSchema } from '../../gen/ts/waybill/v1/event_service_pb.js';
import type { SharedTypeSchema } from '../../gen/ts/waybill/v1/gateway_pb.js';
import { GatewayService } from '../../gen/ts/waybill/v1/gateway_service_pb.js';
import { TerritoryKind } from '../../gen/ts/waybill/v1/territory_pb.js';
import { TerritoryService } from '../../gen/ts/waybill/v1/territory_service_pb.js';
import { ChangeService } from '../../gen/ts/waybill/v1/change_service_pb.js';
import { EventTypeService } from '../../gen/ts/waybill/v1/event_type_service_pb.js';
import { field } from '../support/event-types.js';
import { idOf, order, ORDER, REFUND } from '../support/messaging.js';
import { startRelay } from '../support/relay.js';
import { startServer, type TestServer, type TestServerOptions } from '../support/server.js';

type Events = NonNullable<MessageInitShape<typeof PublishRequestSchema>['events']>;
type Shared = Omit<MessageInitShape<typeof SharedTypeSchema>, '$typeName'>;

/** What federation tests do to one Broker, all through the API. */
export function nodeOf<Server extends Pick<TestServer, 'address' | 'service'>>(name: string, server: Server) {
  const [territories, gateways] = [server.service(TerritoryService), server.service(GatewayService)];
  const [events, clients, types] = [
    server.service(EventService),
    server.service(ClientService),
    server.service(EventTypeService),
  ];
  const drain = async (clientId: string) =>
    (await events.receive({ clientId, maxEvents: 5000, acknowledge: true, format: EventFormat.FIELDS })).events;
  const publish = async (list: Events, more = {}) =>
    (await events.publish({ group: 'desks', events: list, ...more })).result!;
  const queues = async () => (await territories.listForwardingQueues({})).queues;

  /** Waits for a number of events, and takes all that have come by then. */
  async function take(clientId: string, count: number) {
    const taken: QueuedEvent[] = [];
    await expect.poll(async () => taken.push(...(await drain(clientId)))).toBeGreaterThanOrEqual(count);
    return taken;
  }

  return {
    name,
    server,
    at: { broker: name, addresses: [server.address] },
    territories,
    gateways,
    events,
    clients,
    types,
    publish,
    queues,
    take,
    change: server.service(ChangeService).changeDefinitions,
    order: (...ids: number[]) => publish(ids.map((id) => order(id))),
    ids: async (clientId: string, count: number) => (await take(clientId, count)).map(idOf),
    subscribe: (id: string, filter = '', type = ORDER, group = 'desks') =>
      clients.createClient({ client: { id, group, subscriptions: [{ type, filter }] } }),
    define: (type: string, ...fields: string[]) =>
      types.setEventTypes({ eventTypes: [{ name: type, fields: fields.map((text) => field(text)) }] }),
    /** The fields of a type as "name=number", or undefined if there is no such type. */
    fields: (type = ORDER) =>
      types.getEventType({ name: type }).then(
        ({ eventType }) => eventType!.fields.map((each) => `${each.name}=${each.number}`),
        () => undefined,
      ),
    members: async () => (await territories.listMembers({})).members,
    memberNames: async () => (await territories.listMembers({})).members.map((member) => member.name),
    queue: async (queueName: string) => (await queues()).find(({ stats }) => stats!.name === queueName),
    /** Waits until all that this Broker had to forward has been confirmed. */
    forwarded: () => expect.poll(async () => (await queues()).filter(({ stats }) => stats!.length > 0n)).toEqual([]),
    gateway: async (remoteTerritory: string) => (await gateways.getGateway({ remoteTerritory })).gateway!,
    setGateway: async (remoteTerritory: string, values: object) => {
      const paths = Object.keys(values).map((key) => key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`));
      return (await gateways.updateGateway({ gateway: { remoteTerritory, ...values }, updateMask: { paths } }))
        .gateway!;
    },
    dialThrough: (member: string, ...dialAddresses: string[]) =>
      territories.updateMember({ member: { name: member, dialAddresses }, updateMask: { paths: ['dial_addresses'] } }),
  };
}

export type Node = ReturnType<typeof nodeOf<Pick<TestServer, 'address' | 'service'>>>;

export const SHOP = {
  eventTypes: [
    { name: ORDER, fields: [field('int id'), field('string city')] },
    { name: REFUND, fields: [field('int id')] },
  ],
  clientGroups: [{ name: 'desks', canPublish: [ORDER, REFUND], canSubscribe: [ORDER, REFUND] }],
};

export async function startNode(name: string, options: TestServerOptions = {}) {
  return nodeOf(name, await startServer({ firstBroker: name, ...options }));
}

/** Makes a territory of some Brokers, with the shop's types and the group "desks". */
export async function unite<Nodes extends Node[]>(name: string, nodes: [...Nodes], kind = TerritoryKind.TERRITORY) {
  const [first, ...others] = nodes;
  await first.change(SHOP);
  await first.territories.createTerritory({ territory: { name, kind } });
  for (const node of others)
    expect(await node.territories.joinTerritory({ member: first.at })).toMatchObject({ joined: true });
  return nodes;
}

export async function startTerritory(name: string, names: string[], kind = TerritoryKind.TERRITORY) {
  return unite(name, await Promise.all(names.map((each) => startNode(each))), kind);
}

export const BOTH_WAYS = { type: ORDER, acceptPublish: true, acceptSubscribe: true };

/** Creates one end of a gateway. */
export async function openEnd(node: Node, peers: Node[], sharedTypes: Shared[] = [BOTH_WAYS], settings = {}) {
  const remoteTerritory = (await peers[0].territories.getTerritory({})).territory!.name;
  const gateway = { remoteTerritory, peers: peers.map(({ at }) => at), sharedTypes, ...settings };
  return (await node.gateways.createGateway({ gateway })).gateway!;
}

export async function bridge(a: Node, b: Node, settings = {}) {
  await openEnd(a, [b], undefined, settings);
  await openEnd(b, [a], undefined, settings);
}

export async function relayTo(node: ReturnType<typeof nodeOf<TestServer>>) {
  const relay = await startRelay(Number(node.server.address.split(':').at(-1)));
  /** Stops the server before the relay lets any answer through again. */
  async function stopTarget() {
    const stopped = node.server.stop();
    await expect.poll(() => node.server.server.stopping).toBe(true);
    relay.mend();
    await stopped;
  }
  return Object.assign(relay, { address: `127.0.0.1:${relay.port}`, stopTarget });
}

/** Cuts the links between members both ways, by having each dial a server of the test that has no such Broker. */
export async function separate(nodes: Node[]) {
  const { address } = await startServer({ firstBroker: 'nobody' });
  const pairs = nodes.flatMap((from) => nodes.filter((to) => to !== from).map((to) => [from, to.name] as const));
  for (const [from, to] of pairs) await from.dialThrough(to, address);
  return async () => void (await Promise.all(pairs.map(([from, to]) => from.dialThrough(to))));
}

export const upTo = (count: number, first = 0) => Array.from({ length: count }, (_, index) => first + index);
