import { expect, test } from 'vitest';
import { ClientGroupService } from '../../gen/ts/waybill/v1/client_group_service_pb.js';
import { ClientService } from '../../gen/ts/waybill/v1/client_service_pb.js';
import { RightKind } from '../../gen/ts/waybill/v1/security_pb.js';
import { SecurityService } from '../../gen/ts/waybill/v1/security_service_pb.js';
import { SessionService } from '../../gen/ts/waybill/v1/session_service_pb.js';
import { paged } from '../../src/transport/pages.js';
import { collect } from '../support/shop.js';
import { startSite } from './fixture.js';

const GROUPS = [
  { name: 'named', acl: { users: ['alice', 'cn=Billing'] }, encryptionRequired: true },
  { name: 'staff', acl: { claimedGroups: ['staff'], authenticators: ['corp'] } },
  { name: 'file', acl: { authenticators: ['local'] } },
  { name: 'labelled', acl: { authenticators: ['local'] }, accessLabelRequired: true },
];

async function start() {
  const site = await startSite();
  for (const clientGroup of GROUPS) await site.admin.service(ClientGroupService).createClientGroup({ clientGroup });
  const can = async (args: string) =>
    (await site.run(`security can ${args}`)).stdout
      .trim()
      .split('\n')
      .slice(1)
      .map((line) =>
        line
          .split(/ {2,}/)
          .filter((cell) => cell !== '-')
          .join(' | '),
      );
  return { ...site, can };
}

test('"security can" lists each right with the entry that grants it', async () => {
  const { admin, run, can } = await start();
  await admin.service(ClientService).createClient({ client: { id: 'hers', group: 'named', owner: { user: 'alice' } } });
  await run('acl set group admin --claimed-groups ops');
  await run('territory create West');
  await run('acl set territory --users alice --authenticators local');

  expect(await can('alice --authenticator local')).toEqual([
    'local | default | use the group "file" | its ACL has the authenticator "local"',
    'local | default | use the group "named" | its ACL has the user "alice" | TLS',
    'local | default | use the group "shop" | it has no ACL, and admits anyone | Order | Order',
    'local | default | use the client "hers" | it is the owner',
    'local | default | link from "West" | its ACL has the user "alice" and the authenticator "local"',
  ]);
  await run('security set --closed-groups on');
  expect(await can('kim --claimed-groups staff ops')).toEqual([
    'corp | default | administer the Broker | the ACL of "admin" has the claimed group "ops"',
    'corp | default | use the group "shop" | it has no ACL, and admits administrators | Order | Order',
    'corp | default | use the group "staff" | its ACL has the claimed group "staff" and the authenticator "corp"',
  ]);
  expect(await can('CN=billing')).toEqual([
    'CN=Test authority | default | use the group "named" | its ACL has the user "cn=Billing" | TLS',
  ]);
  expect((await can('admin')).filter((line) => line.includes('the server'))).toEqual(
    ['corp', 'local'].map((name) => `${name} | administer the server | the admin ACL has the user "admin"`),
  );
  expect(await can('monitor --authenticator corp')).toEqual([
    'corp | monitor the server | the monitor ACL has the user "monitor"',
  ]);
  expect((await run('security can kim')).stdout).toContain('may only describe the server');
});

test('a user whom nothing vouches for is an error, and only administrators may ask', async () => {
  const { server } = await start();
  expect((await server.cliAs('admin', 'security can kim --authenticator local')).stderr).toContain('cannot sign in');
  expect((await server.cliAs('monitor', 'security can monitor')).stderr).toContain('for administrators');
});

test.each([false, true])(
  'the groups that it lists are those that let the caller in (closed groups: %s)',
  async (closedGroups) => {
    const { server, issuer, admin, connect, setSecurity } = await start();
    await setSecurity({ closedGroups });
    const certificate = { ca: server.authority.certificate, ...(await server.authority.issue('CN=billing')) };
    const callers = [
      ...['admin', 'monitor', 'alice', 'carol'].map((user) => [user, 'local', server.as(user)] as const),
      ['alice', 'corp', connect({ token: await issuer.token('alice', { claims: { groups: ['staff'] } }) })],
      ['CN=billing', 'CN=Test authority', server.connect(certificate)],
    ] as const;
    for (const [user, authenticator, channel] of callers) {
      const request = { identity: { user, authenticator }, claimedGroups: ['staff'], pageSize: 2 };
      const list = (pageToken: string) => admin.service(SecurityService).listRights({ ...request, pageToken });
      const rights = await collect(paged(list, (page) => page.rights));
      const admitted: string[] = [];
      for (const group of ['shop', ...GROUPS.map(({ name }) => name)].sort())
        await channel
          .service(SessionService)
          .openSession({ group })
          .then(
            () => admitted.push(group),
            () => {},
          );
      expect(
        rights.filter(({ kind }) => kind === RightKind.USE_GROUP).map(({ name }) => name),
        user,
      ).toEqual(admitted);
    }
  },
);
