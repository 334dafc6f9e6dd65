import { get as getHttp } from 'node:http';
import { get as getHttps } from 'node:https';
import { expect, onTestFinished, test } from 'vitest';
import { BrokerService } from '../../gen/ts/waybill/v1/broker_service_pb.js';
import { ClientGroupService } from '../../gen/ts/waybill/v1/client_group_service_pb.js';
import { ClientService } from '../../gen/ts/waybill/v1/client_service_pb.js';
import { SecurityService } from '../../gen/ts/waybill/v1/security_service_pb.js';
import { ServerService } from '../../gen/ts/waybill/v1/server_service_pb.js';
import { SessionService } from '../../gen/ts/waybill/v1/session_service_pb.js';
import { LIMITS } from '../../src/base/limits.js';
import { HttpEndpoint, sendText } from '../../src/server/http.js';
import { Ports } from '../../src/server/ports.js';
import { FakeClock } from '../support/fake-clock.js';
import { passwordOf, type SecuredServer, startSecuredServer } from '../support/secured.js';
import { startServer } from '../support/server.js';

/** The servers here listen on loopback, and are only told that they are exposed. */
const EXPOSED = { exposedAt: 'broker.example:6849' };

const entries = (server: SecuredServer, wanted: string) =>
  server.logged.flatMap(({ code, msg }) => (code === wanted ? msg : []));
const setAdmins = (server: SecuredServer, users: string[], force = false) =>
  server
    .as('admin')
    .service(SecurityService)
    .updateSecuritySettings({ settings: { adminAcl: { users } }, updateMask: { paths: ['admin_acl'] }, force });

test('an exposed server starts only with an admin ACL, keeps it, and refuses anonymous callers', async () => {
  await expect(startServer(EXPOSED)).rejects.toThrow(/Other machines can reach broker.example:6849/);
  const server = await startSecuredServer(EXPOSED);
  await expect(server.service(ServerService).getServer({})).rejects.toThrow(/lets in no anonymous caller/);
  await server.as('alice').service(ServerService).getServer({});
  await expect(setAdmins(server, [], true)).rejects.toThrow(/must keep an admin ACL/);
  const lenient = await startSecuredServer({ ...EXPOSED, allowAnonymous: true });
  expect(await lenient.service(SecurityService).getSecurityStatus({})).toMatchObject({ serverAdmin: false });
});

test('the TLS ports are one and two below the base port', async () => {
  const ports = new Ports();
  await ports.start({ listen: async (address) => ({ address, close() {} }) }, { host: 'localhost', port: 6849 });
  await ports.open(['tls', 'mutualTls']);
  expect([ports.addressOf('tls'), ports.addressOf('mutualTls')]).toEqual(['localhost:6848', 'localhost:6847']);
});

test('a lock-out is refused unless forced, and recovery is the way back in', async () => {
  const server = await startSecuredServer();
  await expect(setAdmins(server, ['nobody'])).rejects.toMatchObject({ reason: 'WOULD_LOCK_OUT' });
  await setAdmins(server, ['nobody'], true);
  await expect(setAdmins(server, ['admin'])).rejects.toMatchObject({ reason: 'PERMISSION_DENIED' });
  await server.stop();
  const recovering = await startServer({
    location: server.location,
    configFolder: server.configFolder,
    recovery: true,
  });
  expect((await recovering.cli('security status')).stdout).toMatch(/Admin ACL: +set\nRecovery: +on/);
  expect(await recovering.cli('acl set admin --users admin')).toMatchObject({ status: 0 });
  await recovering.stop();
  await server.restart();
  await setAdmins(server, ['admin', 'bob']);
  expect((await server.cli('acl show admin')).stderr).toMatch(/is for administrators of the server/);
});

test('the audit trail says who changed what and who was refused, and cannot be muted', async () => {
  const server = await startSecuredServer();
  const admin = server.as('admin');
  const mute = { settings: { log: { mutedTopics: [1, 2, 3] } }, updateMask: { paths: ['log'] } };
  await admin.service(ServerService).updateServerSettings(mute);
  const create = (channel) => channel.service(ClientGroupService).createClientGroup({ clientGroup: { name: 'a"b' } });
  await create(admin);
  await Promise.allSettled([create(admin), create(server.as('bob'))]);
  await create(server.connect({ user: 'bob', password: 'guess' })).catch(() => {});
  await setAdmins(server, ['admin', 'bob']);
  const portless = (code: string) => entries(server, code).map((text) => text.replace(/:\d+/, ''));
  expect(portless('AUDIT')).toEqual([
    '"admin" of "local" at 127.0.0.1 called UpdateServerSettings (update_mask.paths "log").',
    '"admin" of "local" at 127.0.0.1 called CreateClientGroup (client_group.name "a\\"b").',
    '"admin" of "local" at 127.0.0.1 called CreateClientGroup (client_group.name "a\\"b"), which failed with GROUP_EXISTS.',
    '"admin" of "local" at 127.0.0.1 called UpdateSecuritySettings (update_mask.paths "admin_acl").',
  ]);
  expect(portless('ACCESS_REFUSED')).toEqual([
    expect.stringMatching(/^"bob" of "local" at 127.0.0.1 was refused CreateClientGroup: .* Broker "default"/),
    'An anonymous caller at 127.0.0.1 was refused CreateClientGroup: The password of "bob" is wrong.',
  ]);
  expect(entries(server, 'ACL_CHANGED').at(-1)).toMatch(/admin ACL is now: users "admin", "bob"/);
});

test('the name of a Broker that does not exist stays out of the audit trail', async () => {
  const server = await startSecuredServer();
  for (const broker of ['two\nlines', 'x'.repeat(LIMITS.replyBytes)]) {
    const call = server.as('alice').service(ClientService).deleteClient({ broker, clientId: 'till' });
    await expect(call).rejects.toMatchObject({ reason: 'BROKER_NOT_FOUND' });
  }
  expect((await server.cliAs('admin', 'log show')).stderr).toBe('');
  await server.as('admin').service(BrokerService).deleteBroker({ broker: 'default' });
  const audited = server.logged.filter(({ code }) => code === 'AUDIT');
  expect(audited.map(({ broker }) => broker)).toEqual([undefined, undefined, 'default']);
});

test('a flood of refusals is counted and not listed', async () => {
  const clock = new FakeClock(Date.now());
  const server = await startSecuredServer({ clock });
  await Promise.allSettled(
    Array.from({ length: LIMITS.auditedRefusals + 7 }, () => server.service(SecurityService).listUsers({})),
  );
  clock.advance(60_000);
  expect(entries(server, 'ACCESS_REFUSED').slice(LIMITS.auditedRefusals)).toEqual([
    '7 more calls were refused in the last minute.',
  ]);
});

test('no password, key or token appears in a log, an error, an export or a reply', async () => {
  const server = await startSecuredServer();
  const admin = server.as('admin');
  const security = admin.service(SecurityService);
  const { session } = await admin.service(SessionService).openSession({ group: 'admin' });
  const settings = { login: { user: 'me', password: 'hush-login' }, tls: { keystorePassword: 'hush-keystore' } };
  const steps = [
    () => security.updateSecuritySettings({ settings, updateMask: { paths: ['login', 'tls.keystore_password'] } }),
    () => security.getSecuritySettings({}),
    () => security.createUser({ user: { name: 'dan' }, password: 'hush-new-user' }),
    () => security.createUser({ user: { name: 'dan' }, password: 'hush-again' }),
    () => security.listUsers({}),
    () => security.listCertificates({ path: 'server.pem' }),
    () => security.listCertificates({ path: 'users', password: 'hush-list' }),
    () => security.secureServer({ admin: { user: 'x', password: 'hush-secure' } }),
    () => server.connect({ user: 'hush-as-a-name', password: 'hush-wrong' }).service(SecurityService).listUsers({}),
    () => server.as('bob').service(SessionService).closeSession({ session }),
    ...['config export --all', 'client list --json', 'server connections --json'].map(
      (args) => () => server.cliAs('admin', args),
    ),
  ];
  const said = [];
  for (const step of steps) said.push(await step().catch(({ message, metadata }) => ({ message, metadata })));
  const text = JSON.stringify([said, server.logged], (_, value) => (typeof value === 'bigint' ? 0 : value));
  expect(text).toContain('adminAcl {');
  for (const secret of ['hush', passwordOf('admin'), 'PRIVATE KEY', '$scrypt', session])
    expect(text).not.toContain(secret);
});

test('the HTTP port follows the same rules, with or without TLS, and probes need no credentials', async () => {
  const server = await startSecuredServer(EXPOSED);
  const http = new HttpEndpoint(server.server);
  http.route('/figures', (_, response) => sendText(response, 200, 'figures'));
  const address = await http.listen({ host: '127.0.0.1', port: 0 });
  onTestFinished(() => http.close());
  const status = (path: string, { user = '', ...tls } = {}) =>
    new Promise((resolve, reject) => {
      const options = { ...address, path, agent: false, auth: user && `${user}:${passwordOf(user)}`, ...tls };
      ('ca' in tls ? getHttps : getHttp)(options, (response) => resolve(response.resume().statusCode)).on(
        'error',
        reject,
      );
    });
  const ca = server.authority.certificate;
  expect([await status('/healthz'), await status('/readyz'), await status('/readyz', { ca })]).toEqual([200, 200, 200]);
  const asEach = (tls: object) =>
    Promise.all(['', 'alice', 'monitor', 'admin'].map((user) => status('/figures', { user, ...tls })));
  expect(await asEach({})).toEqual([401, 403, 200, 200]);
  expect(await asEach({ ca })).toEqual([401, 403, 200, 200]);
  await setAdmins(server, ['admin', 'CN=scraper']);
  const { certificate: cert, key } = await server.authority.issue('CN=scraper');
  expect(await status('/figures', { ca, cert, key })).toBe(200);
  expect(entries(server, 'ACCESS_REFUSED')).toHaveLength(4);
});
