import { create, type DescMethod } from '@bufbuild/protobuf';
import { expect, test } from 'vitest';
import { BrokerService } from '../../gen/ts/waybill/v1/broker_service_pb.js';
import { ClientGroupService } from '../../gen/ts/waybill/v1/client_group_service_pb.js';
import { ClientService } from '../../gen/ts/waybill/v1/client_service_pb.js';
import { AclSchema } from '../../gen/ts/waybill/v1/common_pb.js';
import { SecuritySettingsSchema } from '../../gen/ts/waybill/v1/security_pb.js';
import { SessionService } from '../../gen/ts/waybill/v1/session_service_pb.js';
import { isAudited } from '../../src/rpc/audit.js';
import { permissionOf } from '../../src/rpc/permissions.js';
import { givesStream, takesStream } from '../../src/rpc/rpc.js';
import { SERVICES } from '../../src/rpc/services.js';
import type { Channel } from '../../src/transport/channel.js';
import { startIssuer } from '../support/issuer.js';
import { type SecuredServer, startSecuredServer } from '../support/secured.js';
import { collect } from '../support/shop.js';

const RPCS = SERVICES.flatMap(({ service }) => service.methods);
const has = (method: DescMethod, field: string) => method.input.fields.some(({ name }) => name === field);

/** The real services with handlers that do nothing, so that calling StopServer does not end the walk. */
const IDLE_SERVICES = SERVICES.map(({ service, raw }) => {
  const handlerOf = (method: DescMethod) => {
    const answer = async (input) => void (takesStream(method) && (await collect(input)));
    if (!givesStream(method)) return (input) => answer(input).then(() => ({}));
    return async function* (input) {
      await answer(input);
      yield {};
    };
  };
  return { service, raw, handlers: Object.fromEntries(service.methods.map((m) => [m.localName, handlerOf(m)])) };
});

async function outcomeOf(channel: Channel, method: DescMethod, request: object) {
  const output = channel.service(method.parent)[method.localName](takesStream(method) ? [request] : request);
  const first = givesStream(method) ? output.next().then(() => output.return()) : output;
  return first.then(
    () => 'ok',
    (error) => error.reason,
  );
}

/** "alice" administers the default Broker, and "bob" another one. */
async function appointAdministrators({ server }: SecuredServer) {
  await server.brokers.create('other');
  for (const [name, user] of Object.entries({ default: 'alice', other: 'bob' })) {
    await server.brokers.get(name).catalog.change((draft) => {
      draft.putGroup({
        ...draft.requireGroup('admin'),
        acl: create(AclSchema, { users: [user], claimedGroups: [`like-${user}`] }),
      });
    });
  }
}

/** Who gets in, besides the server's administrator. Where a request names no Broker, no Broker's administrator does. */
function admitted(method: DescMethod) {
  const ownAdministrator = has(method, 'broker') || has(method, 'session') ? ['alice'] : [];
  const everyone = ['anonymous', 'carol', 'monitor', 'bob', 'alice'];
  return {
    anyone: everyone,
    client: everyone,
    monitor: ['monitor', ...ownAdministrator],
    'broker-admin': ownAdministrator,
    'server-admin': [],
  }[permissionOf(method)!];
}

test('every RPC lets in exactly those whom its entry names, and audits what it should', async () => {
  const [server, issuer] = await Promise.all([startSecuredServer({ services: IDLE_SERVICES }), startIssuer()]);
  await appointAdministrators(server);
  await server.server.security.update(({ tls }) =>
    create(SecuritySettingsSchema, {
      tls,
      issuers: [issuer.settings()],
      adminAcl: { users: ['admin'], claimedGroups: ['like-admin'] },
      monitorAcl: { users: ['monitor'], claimedGroups: ['like-monitor'] },
    }),
  );
  // Each role once by a password, and once by a group that a token claims.
  const users: [string, Channel, string][] = [['anonymous', server.channel, 'nothing']];
  for (const user of ['carol', 'monitor', 'bob', 'alice', 'admin']) {
    const token = await issuer.token('kim', { claims: { groups: [`like-${user}`] } });
    users.push([user, server.as(user), 'a password'], [user, server.connect({ token }), 'a token']);
  }
  const [found, expected] = [{}, {}];
  for (const [user, channel, proof] of users) {
    const refusal = user === 'anonymous' ? 'UNAUTHENTICATED' : 'PERMISSION_DENIED';
    const walk = RPCS.map(async (method) => {
      const key = `${method.parent.name}.${method.name} as ${user}, with ${proof}`;
      expected[key] = user === 'admin' || admitted(method).includes(user) ? 'ok' : refusal;
      found[key] = await outcomeOf(channel, method, {});
    });
    await Promise.all(walk);
  }
  expect(found).toEqual(expected);

  const trail = server.logged.flatMap(
    ({ code, msg }) => (code === 'AUDIT' && /^"admin".* called (\w+)/.exec(msg)?.[1]) || [],
  );
  const audited = RPCS.filter((method) => isAudited(method, permissionOf(method))).map(({ name }) => name);
  // An empty request to close a session destroys nothing.
  expect([...trail, 'CloseSession'].sort()).toEqual(audited.sort());
  expect(trail).toEqual(
    expect.arrayContaining(['StopServer', 'DeleteClient', 'SetEventTypes', 'StartReplay', 'ExportConfig']),
  );
  for (const name of ['Publish', 'Receive', 'GetServerStats', 'ListUsers']) expect(trail).not.toContain(name);
});

test('an RPC without an entry is refused, even to an administrator', async () => {
  const [{ service, handlers }] = IDLE_SERVICES;
  const unlisted = { ...service, name: 'UnlistedService' };
  unlisted.methods = service.methods.map((method) => ({ ...method, parent: unlisted }));
  const server = await startSecuredServer({ services: [{ service: unlisted, handlers, raw: [] }] });
  expect(await outcomeOf(server.as('admin'), service.methods[0], {})).toBe('PERMISSION_DENIED');
});

// The walk follows the table. What follows holds the table itself to rules that do not come from it.

test.each([
  ['server-admin', 'CreateBroker SetDefaultBroker StopServer PausePublishing UpdateServerSettings PruneLog'],
  ['server-admin', 'ApplyServerConfig ExportServerConfig GetSecuritySettings UpdateSecuritySettings ReloadSecurity'],
  [
    'server-admin',
    'SecureServer IssueCertificate ListCertificates ListUsers CreateUser UpdateUser DeleteUser ListRights',
  ],
  [
    'broker-admin',
    'UpdateBroker DeleteBroker ApplyConfig ExportConfig ChangeDefinitions SetEventTypes DeleteEventTypes',
  ],
  ['broker-admin', 'CreateClientGroup UpdateClientGroup DeleteClientGroup ListLoggedEvents AcquireChangeLock'],
  ['broker-admin', 'ListHistory DeleteHistory'],
  ['monitor', 'GetServerStats GetBrokerStats ListConnections ListLogEntries ListQueueStats'],
  ['client', 'OpenSession Publish PublishStream Consume GetEventType Subscribe'],
  ['anyone', 'GetServer ListBrokers GetSecurityStatus RenewSignIn'],
])('%s is what %s need', (permission, names) => {
  const needs = names.split(' ').map((name) => permissionOf(RPCS.find((method) => method.name === name)!));
  expect(new Set(needs)).toEqual(new Set([permission]));
});

test('every RPC has an entry, and nothing that changes is open to monitors or to anyone', () => {
  expect(RPCS.filter((method) => !permissionOf(method)).map(({ name }) => name)).toEqual([]);
  const open = RPCS.filter((method) => ['anyone', 'monitor'].includes(permissionOf(method)!)).map(({ name }) => name);
  const changes = /^(Create|Update|Delete|Set|Apply|Clear|Insert|Replace|Pause|Resume|Stop|Prune|Force|Remove|Restore)/;
  expect(open.filter((name) => changes.test(name))).toEqual([]);
});

test("no real handler lets a stranger act on someone else's client or session", async () => {
  const server = await startSecuredServer();
  await server
    .as('admin')
    .service(ClientGroupService)
    .createClientGroup({ clientGroup: { name: 'open' } });
  const alice = server.as('alice');
  const { session } = await alice
    .service(SessionService)
    .openSession({ clientId: 'hers', group: 'open', shared: true });
  const subscriptions = [{ type: '*' }];
  const attempts = RPCS.filter((method) => permissionOf(method) === 'client').flatMap((method) => [
    ...(has(method, 'session') ? [[method, { session }] as const] : []),
    ...(has(method, 'client_id') ? [[method, { clientId: 'hers', subscriptions }] as const] : []),
  ]);
  expect(attempts.length).toBeGreaterThan(20);
  for (const stranger of [server.as('bob'), server.channel]) {
    for (const [method, request] of attempts)
      expect(await outcomeOf(stranger, method, request), method.name).not.toBe('ok');
  }
  expect((await alice.service(ClientService).getClient({ clientId: 'hers' })).sessions).toHaveLength(1);
});

test("a session on one's own Broker opens no door to another", async () => {
  const server = await startSecuredServer();
  await appointAdministrators(server);
  const bob = server.as('bob');
  const { session } = await bob.service(SessionService).openSession({ broker: 'other', group: 'admin' });
  const withBoth = RPCS.filter((method) => has(method, 'session') && has(method, 'broker'));
  for (const method of withBoth) {
    expect(await outcomeOf(bob, method, { broker: 'default', session }), method.name).not.toBe('ok');
  }
  await expect(bob.service(BrokerService).deleteBroker({ broker: 'default' })).rejects.toThrow(
    /Broker "default", not for "bob"/,
  );
  await bob.service(BrokerService).deleteBroker({ broker: 'other' });
});
