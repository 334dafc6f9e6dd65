import { expect, test, vi } from 'vitest';
import { BrokerService } from '../../gen/ts/waybill/v1/broker_service_pb.js';
import { ChangeService } from '../../gen/ts/waybill/v1/change_service_pb.js';
import { ClientGroupService } from '../../gen/ts/waybill/v1/client_group_service_pb.js';
import { ClientService } from '../../gen/ts/waybill/v1/client_service_pb.js';
import { EventService } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { EventTypeService } from '../../gen/ts/waybill/v1/event_type_service_pb.js';
import { LogService } from '../../gen/ts/waybill/v1/log_service_pb.js';
import { QueueService } from '../../gen/ts/waybill/v1/queue_service_pb.js';
import { SecurityService } from '../../gen/ts/waybill/v1/security_service_pb.js';
import { SessionService } from '../../gen/ts/waybill/v1/session_service_pb.js';
import { connect } from '../../src/client/index.js';
import { field } from '../support/event-types.js';
import { passwordOf, startSecuredServer } from '../support/secured.js';
import { collect } from '../support/shop.js';

const denied = { reason: 'PERMISSION_DENIED' };

/** "shop" is for alice, bob and carol, and "vault" for the administrator alone. */
async function startShop() {
  const server = await startSecuredServer();
  const admin = server.as('admin');
  const group = (name: string, type: string, users: string[]) => ({
    name,
    canPublish: [type],
    canSubscribe: [type],
    acl: { users },
  });
  await admin.service(ChangeService).changeDefinitions({
    eventTypes: ['Order', 'Secret'].map((name) => ({ name, fields: [field('int n')] })),
    clientGroups: [group('shop', 'Order', ['alice', 'bob', 'carol']), group('vault', 'Secret', ['admin'])],
  });
  const setGroup = (name: string, path: string, settings: object, as = admin, force = false) =>
    as
      .service(ClientGroupService)
      .updateClientGroup({ clientGroup: { name, ...settings }, updateMask: { paths: [path] }, force });
  const open = (user: string, request: object) => server.as(user).service(SessionService).openSession(request);
  /** Resolves once a session is held, with the promise of its end. */
  async function hold(channel, clientId: string) {
    const { session } = await channel.service(SessionService).openSession({ clientId, group: 'shop' });
    const held = channel.service(SessionService).holdSession({ session });
    await held.next();
    return { session, ended: held.next().catch((error) => error) };
  }
  return { server, admin, setGroup, open, hold };
}

test('an ordinary client publishes, receives and decodes its permitted types with the SDK', async () => {
  const { server } = await startShop();
  const waybill = connect(server.as('alice'));
  const client = await waybill.openClient({ id: 'till', group: 'shop', subscriptions: [{ type: 'Order' }] });
  await client.publish('Order', { n: 7 });
  expect((await client.receive()).map((event) => event.fields)).toEqual([{ n: 7 }]);
  await waybill.close();
});

test("a group's ACL decides who may create its clients, and the admin group is for administrators", async () => {
  const { server, open } = await startShop();
  await expect(open('alice', { group: 'vault' })).rejects.toThrow(
    '"vault" is for those on its ACL, not for "alice" of "local"',
  );
  await expect(server.service(SessionService).openSession({ group: 'shop' })).rejects.toThrow(
    /Give a user and password/,
  );
  const create = server
    .as('alice')
    .service(ClientService)
    .createClient({ client: { id: 'x', group: 'vault' } });
  await expect(create).rejects.toMatchObject(denied);
  await expect(open('alice', { group: 'admin' })).rejects.toMatchObject(denied);
  await open('admin', { group: 'admin' });
});

test("a new Broker's empty admin ACL falls back to the server's", async () => {
  const { admin, open } = await startShop();
  await admin.service(BrokerService).createBroker({ name: 'fresh' });
  await expect(open('alice', { broker: 'fresh', group: 'admin' })).rejects.toMatchObject(denied);
});

test('a client belongs to its creator, and a token to whoever opened the session', async () => {
  const { server, open, setGroup } = await startShop();
  const { session } = await open('alice', { clientId: 'hers', group: 'shop', shared: true });
  await expect(open('bob', { clientId: 'hers' })).rejects.toThrow('"hers" is for its owner, not for "bob"');
  const receive = (user: string) => server.as(user).service(EventService).receive({ session });
  await expect(receive('bob')).rejects.toThrow('only for the identity that opened the session');
  await expect(receive('admin')).rejects.toMatchObject(denied);
  await receive('alice');
  const bob = server.as('bob').service(ClientService);
  const { client } = await bob.createClient({ client: { id: 'his', group: 'shop', owner: { user: 'alice' } } });
  expect(client?.owner?.user).toBe('bob');
  await setGroup('shop', 'acl', {});
  await open('admin', { clientId: 'hers' });
});

test("only an administrator may create the client that takes a group's dead letters", async () => {
  const { admin, open, setGroup } = await startShop();
  await open('alice', { clientId: 'first', group: 'shop' });
  await setGroup('vault', 'dead_letter_client', { deadLetterClient: 'morgue' });
  await expect(open('alice', { clientId: 'morgue', group: 'shop' })).rejects.toThrow(
    /dead-letter client "morgue" is for admin/,
  );
  await admin.service(ClientService).createClient({ client: { id: 'morgue', group: 'vault' } });
});

test('required encryption holds for a token that comes over another connection too', async () => {
  const { server, open, setGroup } = await startShop();
  await setGroup('shop', 'encryption_required', { encryptionRequired: true });
  const plain = server.connect({ user: 'alice', password: passwordOf('alice') });
  const needsTls = { reason: 'ENCRYPTION_REQUIRED' };
  await expect(plain.service(SessionService).openSession({ group: 'shop' })).rejects.toMatchObject(needsTls);
  const { session } = await open('alice', { group: 'shop' });
  await expect(plain.service(EventService).receive({ session })).rejects.toMatchObject(needsTls);
});

test('a required access label admits only users who have one, and the client carries it', async () => {
  const { admin, open, setGroup } = await startShop();
  await setGroup('shop', 'access_label_required', { accessLabelRequired: true });
  await expect(open('alice', { group: 'shop' })).rejects.toThrow(/users who have an access label/);
  await open('carol', { clientId: 'labelled', group: 'shop' });
  expect((await admin.service(ClientService).getClient({ clientId: 'labelled' })).client?.accessLabel).toBe('secret');
});

test('an ordinary caller sees its own groups, clients and types, and a monitor sees all but changes nothing', async () => {
  const { server, open } = await startShop();
  await Promise.all(['alice', 'bob'].map((user) => open(user, { clientId: user, group: 'shop' })));
  const view = async (channel) => ({
    groups: (await channel.service(ClientGroupService).listClientGroups({})).clientGroups.map(({ name }) => name),
    clients: (await channel.service(ClientService).listClients({})).clients.map(({ client }) => client.id),
    types: (await channel.service(EventTypeService).listEventTypes({ names: ['Order', 'Secret'] })).eventTypes.length,
  });
  const [alice, monitor] = ['alice', 'monitor'].map(server.as);
  expect(await view(alice)).toEqual({ groups: ['shop'], clients: ['alice'], types: 1 });
  expect(await view(server.channel)).toEqual({ groups: [], clients: [], types: 0 });
  expect(await view(monitor)).toEqual({ groups: ['admin', 'shop', 'vault'], clients: ['alice', 'bob'], types: 2 });
  await expect(alice.service(EventTypeService).getEventType({ name: 'Secret' })).rejects.toMatchObject(denied);
  await expect(monitor.service(ClientService).deleteClient({ clientId: 'bob' })).rejects.toMatchObject(denied);
  await expect(monitor.service(EventService).receive({ clientId: 'bob' })).rejects.toMatchObject(denied);
});

test('tightening an ACL, removing a user or giving a client away ends the sessions that it concerns, and no other', async () => {
  const { server, admin, setGroup, hold } = await startShop();
  const [alice, bob, carol] = await Promise.all(['alice', 'bob', 'carol'].map((user) => hold(server.as(user), user)));
  await setGroup('shop', 'acl', { acl: { users: ['bob', 'carol'] } });
  expect(await alice.ended).toMatchObject(denied);
  expect(server.broker.sessions.size).toBe(2);
  await admin.service(SecurityService).deleteUser({ name: 'bob' });
  expect((await bob.ended).message).toBe('The user "bob" has been changed or removed.');
  expect(server.broker.sessions.size).toBe(1);
  const update = { client: { id: 'carol', owner: { user: 'alice' } }, updateMask: { paths: ['owner'] } };
  await admin.service(ClientService).updateClient(update);
  expect(await carol.ended).toMatchObject(denied);
});

test('a browse that was waiting shows nothing to a caller who has been taken off the ACL', async () => {
  const { server, admin, setGroup } = await startShop();
  const client = { id: 'desk', group: 'shop', subscriptions: [{ type: 'Order' }] };
  await admin.service(ClientService).createClient({ client });
  const reading = vi.spyOn(server.broker.browsers.pages, 'read');
  const browsing = server
    .as('alice')
    .service(QueueService)
    .browseQueue({ queue: 'desk', wait: { seconds: 60n } });
  const outcome = browsing.catch((error) => error);
  await expect.poll(() => reading).toHaveBeenCalled();
  await setGroup('shop', 'acl', { acl: { users: ['bob'] } });
  const events = [{ type: 'Order', body: { case: 'fields', value: { n: 7 } } }];
  await server.as('bob').service(EventService).publish({ group: 'shop', events });
  expect(await outcome).toMatchObject(denied);
});

test('a Broker administrator who is demoted keeps the session and its own browser, and loses the locks', async () => {
  const { server, admin, setGroup, open } = await startShop();
  for (const id of ['locked', 'watched'])
    await admin.service(ClientService).createClient({ client: { id, group: 'shop' } });
  await setGroup('admin', 'acl', { acl: { users: ['alice'] } });
  const { session } = await open('alice', { clientId: 'own', group: 'shop' });
  const alice = server.as('alice');
  for (const queue of ['own', 'locked', 'watched'])
    await alice.service(QueueService).openBrowser({ session, queue, lock: queue === 'locked' });
  await alice.service(ChangeService).acquireChangeLock({ session });
  expect(server.broker.changeLock.holder).toBeDefined();

  await setGroup('admin', 'acl', { acl: { users: ['bob'] } });
  expect((await admin.service(QueueService).listBrowsers({})).browsers).toMatchObject([{ queue: 'own' }]);
  expect(server.broker.changeLock.holder).toBeUndefined();
});

test('a stream ends when its caller is taken off the monitor ACL', async () => {
  const { server, admin } = await startShop();
  const log = server.as('monitor').service(LogService).followLog({});
  const first = log.next();
  const poke = () =>
    admin
      .service(SecurityService)
      .reloadSecurity({})
      .then(() => Promise.race([first, undefined]));
  await expect.poll(poke).toBeDefined();
  await admin.service(SecurityService).updateSecuritySettings({ updateMask: { paths: ['monitor_acl'] } });
  await expect(collect(log)).rejects.toMatchObject(denied);
});

test('closing a session is audited if that destroys its client', async () => {
  const { server, open } = await startShop();
  const sessions = server.as('alice').service(SessionService);
  for (const destroyClient of [false, true]) {
    const { session } = await open('alice', { clientId: 'hers', group: 'shop' });
    await sessions.closeSession({ session, destroyClient });
  }
  expect(server.logged.filter(({ code, msg }) => code === 'AUDIT' && msg.startsWith('"alice"'))).toMatchObject([
    { broker: 'default', msg: expect.stringContaining('called CloseSession (client_id "hers", destroy_client true).') },
  ]);
});

test("a Broker's administrator cannot lock themselves out unless they force it", async () => {
  const { server, setGroup } = await startShop();
  await setGroup('admin', 'acl', { acl: { users: ['alice'] } });
  const handOver = (force: boolean) => setGroup('admin', 'acl', { acl: { users: ['bob'] } }, server.as('alice'), force);
  await expect(handOver(false)).rejects.toMatchObject({ reason: 'WOULD_LOCK_OUT' });
  await handOver(true);
  await expect(handOver(true)).rejects.toMatchObject(denied);
  await expect(setGroup('shop', 'acl', { acl: { users: ['CN=a,b'] } })).rejects.toMatchObject({
    reason: 'INVALID_ACL',
  });
});
