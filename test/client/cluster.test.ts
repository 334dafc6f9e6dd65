import { expect, onTestFinished, test } from 'vitest';
import { BrokerService } from '../../gen/ts/waybill/v1/broker_service_pb.js';
import { StorageType } from '../../gen/ts/waybill/v1/common_pb.js';
import { TerritoryKind } from '../../gen/ts/waybill/v1/territory_pb.js';
import { type ClusterClientOptions, connectCluster } from '../../src/client/index.js';
import { relayTo, startNode, unite, upTo } from '../federation/site.js';
import { ORDER } from '../support/messaging.js';
import { openShop } from '../support/shop.js';

const READER = { id: 'reader', group: 'desks', subscriptions: [{ type: ORDER }] };

/** Three members, each behind a relay, and a client on all that publishes and subscribes. */
async function startCluster(options: ClusterClientOptions = {}) {
  const nodes = await Promise.all(['A', 'B', 'C'].map((name) => startNode(name)));
  await unite('Pool', nodes, TerritoryKind.CLUSTER);
  const relays = await Promise.all(nodes.map(relayTo));
  const targets = relays.map(({ address }) => address);
  const connect = (members = targets) => {
    const cluster = connectCluster(members, { credentials: {} });
    onTestFinished(() => cluster.close());
    return cluster;
  };
  const open = () => connect().openClient({ ...READER, ...options });
  return { nodes, relays, targets, connect, open };
}

type Client = Awaited<ReturnType<ReturnType<typeof connectCluster>['openClient']>>;

const publish = (client: Client, ids: number[], orderingKey?: string) =>
  Promise.all(ids.map((id) => client.publish(ORDER, { id }, { orderingKey })));
const membersOf = (published: { member: string }[]) => [...new Set(published.map(({ member }) => member))];
const states = (client: Client) => client.states.map(({ state }) => state);

async function take(client: Client, count: number) {
  const ids: number[] = [];
  for await (const event of client.consume()) {
    expect(event.redeliveryCount).toBe(0);
    event.ack();
    if (ids.push(event.fields.id as number) === count) break;
  }
  return ids;
}

test('spreads events evenly, and consumes each once, also across loops that end early', async () => {
  const { targets, open } = await startCluster();
  const client = await open();
  const published = await publish(client, upTo(30));
  expect(targets.map((target) => published.filter(({ member }) => member === target).length)).toEqual([10, 10, 10]);
  const ids = [...(await take(client, 4)), ...(await take(client, 26))];
  expect(ids.toSorted((a, b) => a - b)).toEqual(upTo(30));
  for (const member of upTo(3))
    expect(ids.filter((id) => id % 3 === member)).toEqual(upTo(10).map((n) => 3 * n + member));
});

test('keeps a key on one member, whatever the order of the list, and uses all members for keys', async () => {
  const { targets, connect, open } = await startCluster();
  const clients = [await open(), await connect(targets.toReversed()).openClient({ group: 'desks' })];
  const homes = await Promise.all(
    upTo(100).map(async (key) =>
      membersOf((await Promise.all(clients.map((client) => publish(client, [1, 2], `key ${key}`)))).flat()),
    ),
  );
  expect(homes.filter((members) => members.length !== 1)).toEqual([]);
  expect(new Set(homes.flat())).toEqual(new Set(targets));
});

test('picks the member by the idempotency key, and cancels on whichever has the event', async () => {
  const { targets, connect, open } = await startCluster();
  const clients = [await open(), await connect(targets.toReversed()).openClient({ group: 'desks' })];
  const send = (client: Client) =>
    Promise.all(upTo(40).map((id) => client.publish(ORDER, { id }, { idempotencyKey: `key ${id}`, delayMs: 60_000 })));
  const first = await send(clients[0]);
  expect(await send(clients[1])).toEqual(first.map((published) => ({ ...published, outcome: 'duplicate' })));
  expect([first[0].outcome, membersOf(first).length]).toEqual(['scheduled', 3]);
  const ids = first.map(({ eventId }) => eventId);
  expect(await clients[1].cancel(...ids, 'no-such-1')).toEqual(ids);
  for (const bad of [
    { delayMs: -1 },
    { deliverAt: new Date(NaN) },
    { idempotencyKey: 7 },
    { idempotencyKey: '\ud800' },
  ])
    await expect(clients[0].publish(ORDER, { id: 1 }, bad as object)).rejects.toThrow(Object.keys(bad)[0]);
});

test('moves the unconfirmed events of a lost member to one other, in order and as they were at the call', async () => {
  const { nodes, relays, targets, connect, open } = await startCluster({ failoverMs: 200 });
  await (await open()).close();
  const client = await connect().openClient({ group: 'desks', failoverMs: 200 });
  const home = targets.indexOf((await publish(client, [0], 'key'))[0].member);
  relays[home].fault = 'lose requests';
  const body = { id: 0 };
  const sent = upTo(20, 1).map((id) => client.publish(ORDER, Object.assign(body, { id }), { orderingKey: 'key' }));
  await relays[home].stopTarget();
  const later = publish(client, upTo(5, 21), 'key');
  await client.flush();
  const members = membersOf([...(await Promise.all(sent)), ...(await later)]);
  expect(members).toHaveLength(1);
  const substitute = targets.indexOf(members[0]);
  expect(substitute).not.toBe(home);
  expect(await nodes[substitute].ids('reader', 25)).toEqual(upTo(25, 1));

  await nodes[home].server.restart();
  await expect.poll(async () => membersOf(await publish(client, [99], 'key'))).toEqual([targets[home]]);
});

test('repeats nothing when a connection is lost and comes back in time', async () => {
  const { relays, targets, open, nodes } = await startCluster({ failoverMs: 100_000 });
  const client = await open();
  const home = targets.indexOf((await publish(client, [0], 'key'))[0].member);
  relays[home].fault = 'lose replies';
  const sent = publish(client, [1], 'key');
  await expect.poll(() => nodes[home].server.broker.clients.get('reader').queue.length).toBe(2);
  relays[home].mend();
  expect(await sent).toMatchObject([{ member: targets[home], outcome: 'duplicate' }]);
});

test('opens without a member that is away, and takes it into a running loop when it is back', async () => {
  const { nodes, open } = await startCluster();
  await nodes[2].subscribe('reader');
  await nodes[2].order(7);
  await nodes[2].server.stop();
  const client = await open();
  expect(client.states[2]).toMatchObject({ state: 'reconnecting', failure: { reason: 'UNREACHABLE' } });
  const taken = take(client, 1);
  await nodes[2].server.restart();
  expect(await taken).toEqual([7]);
  expect(states(client)).toEqual(['connected', 'connected', 'connected']);
});

test('goes on when an operator destroys the client on one member, and fails when it is gone on all', async () => {
  const { nodes, targets, open } = await startCluster();
  const client = await open();
  const ids: unknown[] = [];
  const loop = (async () => {
    for await (const event of client.consume()) ids.push(event.fields.id);
  })().catch((error) => error);
  await nodes[0].clients.deleteClient({ clientId: 'reader' });
  expect(membersOf(await publish(client, upTo(6))).sort()).toEqual(targets.slice(1).sort());
  await expect.poll(() => ids.length).toBe(6);
  for (const node of nodes.slice(1)) await node.clients.deleteClient({ clientId: 'reader' });
  expect(await loop).toMatchObject({ reason: 'SESSION_ENDED' });
  await expect(publish(client, [1])).rejects.toMatchObject({ reason: 'WRONG_STATE' });
});

test('fails an invalid event alone, and all events once no member has answered for long enough', async () => {
  const { nodes, open } = await startCluster({ failoverMs: 20, retryForMs: 100 });
  const client = await open();
  const [bad, good] = [client.publish(ORDER, { id: 'x' }, { orderingKey: 'k' }), publish(client, [1], 'k')];
  await expect(bad).rejects.toMatchObject({ reason: 'INVALID_EVENT' });
  expect(await good).toMatchObject([{ outcome: 'queued' }]);
  await expect(client.publish(ORDER, { id: () => 1 })).rejects.toMatchObject({ reason: 'INVALID_EVENT' });
  for (const node of nodes) await node.server.stop();
  await expect(publish(client, [2])).rejects.toMatchObject({ retryable: true });
  await expect(open()).rejects.toMatchObject({ reason: 'UNREACHABLE' });
});

test('ends a loop at its signal, and refuses work once closed', async () => {
  const client = await (await startCluster()).open();
  const stop = new AbortController();
  const next = client.consume({ signal: stop.signal })[Symbol.asyncIterator]().next();
  stop.abort();
  expect(await next).toMatchObject({ done: true });
  await client.close();
  expect(states(client)).toEqual(['closed', 'closed', 'closed']);
  await expect(publish(client, [1])).rejects.toMatchObject({ reason: 'WRONG_STATE' });
});

test('refuses a client that a member refuses, and a list of members that makes no sense', async () => {
  const { connect, targets } = await startCluster();
  await expect(connect().openClient({ group: 'nobody' })).rejects.toMatchObject({ reason: 'GROUP_NOT_FOUND' });
  expect(() => connectCluster([])).toThrow('Name the members');
  expect(() => connectCluster([targets[0], targets[0]])).toThrow('named twice');
});

test('refuses the options of a loop that it lacks, which would otherwise never end', async () => {
  const cluster = connectCluster([(await openShop()).server.address]);
  onTestFinished(() => cluster.close());
  const client = await cluster.openClient({ id: 'billing' });
  for (const field of ['limit', 'idleMs']) expect(() => client.consume({ [field]: 1 })).toThrow(`takes no ${field}`);
});

test('passes over a member whose quota for volatile events is used up', async () => {
  const group = { storageType: StorageType.VOLATILE };
  const shops = [await openShop(group), await openShop(group)];
  const update = { settings: { maxVolatileBytes: 1n }, updateMask: { paths: ['max_volatile_bytes'] } };
  await shops[0].server.service(BrokerService).updateBroker(update);
  const targets = shops.map(({ server }) => server.address);
  const cluster = connectCluster(targets, { credentials: {} });
  onTestFinished(() => cluster.close());
  const client = await cluster.openClient({ group: 'shop', failoverMs: 50 });
  const published = await Promise.all(upTo(2).map((n) => client.publish('Shop::Order', { n })));
  expect(membersOf(published)).toEqual([targets[1]]);
});

test('refuses headers in a Map, as a plain client does, instead of dropping them', async () => {
  const cluster = connectCluster([(await openShop()).server.address], { credentials: {} });
  onTestFinished(() => cluster.close());
  const client = await cluster.openClient({ group: 'shop' });
  const envelope: object = { headers: new Map([['traceparent', '00']]) };
  await expect(client.publish('Shop::Order', {}, envelope)).rejects.toThrow('headers must be a plain object');
});
