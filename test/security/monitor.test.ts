import { expect, test } from 'vitest';
import { BrokerService } from '../../gen/ts/waybill/v1/broker_service_pb.js';
import { ChangeService } from '../../gen/ts/waybill/v1/change_service_pb.js';
import { ClientGroupService } from '../../gen/ts/waybill/v1/client_group_service_pb.js';
import { ClientService } from '../../gen/ts/waybill/v1/client_service_pb.js';
import { EventService } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { QueueService } from '../../gen/ts/waybill/v1/queue_service_pb.js';
import { SessionService } from '../../gen/ts/waybill/v1/session_service_pb.js';
import { field } from '../support/event-types.js';
import { startSecuredServer } from '../support/secured.js';

const denied = { reason: 'PERMISSION_DENIED' };
const subscriptions = [{ type: 'Order' }];

/** The group "shop" has no ACL, and its client "billing" has no owner. */
async function startOpenShop() {
  const server = await startSecuredServer();
  const [admin, monitor] = ['admin', 'monitor'].map(server.as);
  await admin.service(ChangeService).changeDefinitions({
    eventTypes: [{ name: 'Order', fields: [field('int n')] }],
    clientGroups: [{ name: 'shop', canPublish: ['Order'], canSubscribe: ['Order'] }],
  });
  await admin
    .service(ClientService)
    .createClient({ client: { id: 'billing', group: 'shop', subscriptions, infoset: { note: 'private' } } });
  const run = async (args: string) => {
    const { status, stderr } = await server.cliAs('admin', args);
    expect(status, stderr).toBe(0);
    return stderr;
  };
  const setOwner = (owner?: { user: string }) =>
    admin.service(ClientService).updateClient({ client: { id: 'billing', owner }, updateMask: { paths: ['owner'] } });
  /** Resolves once a session on "billing" is held, with the promise of its end. */
  async function hold(user: string) {
    const sessions = server.as(user).service(SessionService);
    const held = sessions.holdSession(
      await sessions.openSession({ clientId: 'billing' }).then(({ session }) => ({ session })),
    );
    await held.next();
    return { ended: held.next().catch((error) => error) };
  }
  return { server, admin, monitor, run, setOwner, hold };
}

test('a monitor neither reads nor changes a client without an owner in a group without an ACL', async () => {
  const { server, monitor } = await startOpenShop();
  const clientId = 'billing';
  const [clients, events] = [monitor.service(ClientService), monitor.service(EventService)];
  const calls = {
    browse: () => monitor.service(QueueService).browseQueue({ queue: clientId }),
    open: () => monitor.service(SessionService).openSession({ clientId }),
    receive: () => events.receive({ clientId }),
    publish: () => events.publish({ clientId, events: [{ type: 'Order' }] }),
    update: () => clients.updateClient({ client: { id: clientId, appName: 'x' }, updateMask: { paths: ['app_name'] } }),
    subscribe: () => clients.subscribe({ clientId, subscriptions }),
    unsubscribe: () => clients.unsubscribe({ clientId, subscriptions }),
    disconnect: () => clients.disconnectClient({ clientId, sessions: { case: 'all', value: true } }),
    clear: () => clients.clearClientQueue({ clientId }),
    delete: () => clients.deleteClient({ clientId }),
  };
  for (const [name, call] of Object.entries(calls)) await expect(call(), name).rejects.toMatchObject(denied);

  const { client } = await clients.getClient({ clientId });
  expect([client?.id, client?.infoset]).toEqual([clientId, undefined]);
  await server.as('alice').service(EventService).receive({ clientId });
});

test('in a group without an ACL a monitor keeps the clients that it creates or is given', async () => {
  const { monitor, setOwner } = await startOpenShop();
  await monitor.service(ClientService).createClient({ client: { id: 'made', group: 'shop' } });
  await monitor.service(SessionService).openSession({ clientId: 'opened', group: 'shop' });
  await setOwner({ user: 'monitor' });
  for (const clientId of ['made', 'opened', 'billing']) {
    expect((await monitor.service(QueueService).browseQueue({ queue: clientId })).page?.atEnd).toBe(true);
    await monitor.service(ClientService).deleteClient({ clientId });
  }
});

test("a monitor uses a client without an owner for as long as the group's ACL names it", async () => {
  const { admin, run, hold } = await startOpenShop();
  await run('acl set group shop --users monitor');
  const { ended } = await hold('monitor');
  await admin
    .service(ClientGroupService)
    .updateClientGroup({ clientGroup: { name: 'shop' }, updateMask: { paths: ['acl'] } });
  expect(await ended).toMatchObject(denied);
});

test("a monitor's session ends when its client no longer has an owner", async () => {
  const { setOwner, hold } = await startOpenShop();
  await setOwner({ user: 'monitor' });
  const { ended } = await hold('monitor');
  await setOwner(undefined);
  expect(await ended).toMatchObject(denied);
});

test('a user who becomes a monitor loses the session on a client without an owner', async () => {
  const { run, hold } = await startOpenShop();
  const { ended } = await hold('alice');
  await run('acl add monitor --users alice');
  expect(await ended).toMatchObject(denied);
});

test('a monitor who also administers the Broker uses every client', async () => {
  const { monitor, run } = await startOpenShop();
  await run('acl set group admin --users monitor');
  const { session } = await monitor.service(SessionService).openSession({ clientId: 'billing' });
  expect(session).not.toBe('');
});

test('naming a monitor warns of the groups without an ACL, on every Broker', async () => {
  const { admin, run } = await startOpenShop();
  await admin.service(BrokerService).createBroker({ name: 'second' });
  await admin.service(ClientGroupService).createClientGroup({ broker: 'second', clientGroup: { name: 'depot' } });
  const warnings = await run('acl set monitor --users monitor');
  expect(warnings).toContain('"shop"');
  expect(warnings).toMatch(/Broker "second".*"depot"/);
  expect(warnings).not.toContain('"admin"');

  await run('acl set group shop --users alice');
  await admin.service(ClientGroupService).deleteClientGroup({ broker: 'second', name: 'depot' });
  expect(await run('acl add monitor --users bob')).toBe('');
});
