import { create } from '@bufbuild/protobuf';
import { describe, expect, it } from 'vitest';
import { ClientGroupService } from '../../gen/ts/waybill/v1/client_group_service_pb.js';
import { GatewayService } from '../../gen/ts/waybill/v1/gateway_service_pb.js';
import { LinkState } from '../../gen/ts/waybill/v1/link_pb.js';
import { LoginSchema } from '../../gen/ts/waybill/v1/security_pb.js';
import { TerritoryService } from '../../gen/ts/waybill/v1/territory_service_pb.js';
import { makeAuthority, type TestAuthority } from '../support/certificates.js';
import { passwordOf, startSecuredServer } from '../support/secured.js';
import { type Node, nodeOf, openEnd, SHOP } from './site.js';

/** A secured server whose certificate is for CN=NAME, as its administrator sees it. */
async function startSecured(name: string, authority: TestAuthority, login?: string) {
  const server = await startSecuredServer({ authority, firstBroker: name });
  const { security } = server.server;
  server.write('server.pem', await authority.keystore(`CN=${name}`));
  await security.reload();
  if (login)
    await security.update((saved) => ({
      ...saved,
      login: create(LoginSchema, { user: login, password: passwordOf(login) }),
    }));
  const admin = server.as('admin');
  const node = nodeOf(name, { address: server.address, service: (service) => admin.service(service) });
  await node.change(SHOP);
  /** The system picked the TLS ports, so this gives the address that lies the usual distance above one of them. */
  const above = (address: string, ports: number) => [address.replace(/\d+$/, (port) => String(Number(port) + ports))];
  return {
    ...node,
    secured: server,
    tls: above(server.status().tlsAddress, 1),
    mutual: above(server.status().mutualTlsAddress, 2),
  };
}

const linkOf = async (node: Node) => (await node.members())[1].link!;
const setSecurity = (node: Node, security: object) =>
  node.territories.updateTerritory({ territory: { security }, updateMask: { paths: ['security'] } });

describe('a link', () => {
  it('without an ACL is only for servers that administer the Broker', async () => {
    const authority = await makeAuthority();
    const [a, stranger, user, trusted] = await Promise.all([
      startSecured('A', authority, 'admin'),
      startSecured('B', authority),
      startSecured('C', authority, 'alice'),
      startSecured('D', authority, 'admin'),
    ]);
    await a.territories.createTerritory({ territory: { name: 'Europe' } });

    await expect(stranger.territories.joinTerritory({ member: a.at })).rejects.toMatchObject({
      reason: 'PERMISSION_DENIED',
      message: expect.stringContaining('waybill security login'),
    });
    await expect(user.territories.joinTerritory({ member: a.at })).rejects.toMatchObject({
      reason: 'PERMISSION_DENIED',
    });
    await trusted.territories.joinTerritory({ member: a.at });

    expect(await a.memberNames()).toEqual(['A', 'D']);
    expect(await linkOf(a)).toMatchObject({ state: LinkState.UP, inbound: { identity: { user: 'admin' } } });
  });

  it('uses certificates and the ACL if the territory says so, and ends when the ACL no longer admits its peer', async () => {
    const authority = await makeAuthority();
    const [a, b, c] = await Promise.all(['A', 'B', 'C'].map((name) => startSecured(name, authority)));
    const security = { certificateRequired: true, acl: { users: ['CN=A', 'CN=B'] } };
    await a.territories.createTerritory({ territory: { name: 'Europe', security, addresses: a.mutual } });
    const join = (node: typeof a, addresses: string[], dialling: object) =>
      node.territories.joinTerritory({
        member: { addresses },
        territory: { security: dialling, addresses: node.mutual },
      });

    await expect(join(b, a.at.addresses, {})).rejects.toMatchObject({ reason: 'ENCRYPTION_REQUIRED' });
    await expect(join(b, a.tls, { encryptionRequired: true })).rejects.toMatchObject({ reason: 'ENCRYPTION_REQUIRED' });
    await expect(join(c, a.mutual, { certificateRequired: true })).rejects.toMatchObject({
      reason: 'PERMISSION_DENIED',
    });
    await join(b, a.mutual, { certificateRequired: true });
    await a.subscribe('billing');
    await b.order(1);
    expect(await a.ids('billing', 1)).toEqual([1]);
    expect((await linkOf(a)).inbound).toMatchObject({ tlsVersion: 'TLSv1.3', certificate: { subject: 'CN=B' } });

    await setSecurity(a, { ...security, acl: { users: ['CN=A'] } });

    await expect
      .poll(() => linkOf(b))
      .toMatchObject({ state: LinkState.DOWN, problem: expect.stringContaining('on its ACL') });
    await b.order(2);
    await setSecurity(a, security);
    expect(await a.ids('billing', 1)).toEqual([2]);
  });

  it('of a gateway has rules of its own at each end, and trusts no server of another authority', async () => {
    const [authority, other] = await Promise.all([makeAuthority(), makeAuthority('CN=Other authority')]);
    const [a, x, z] = await Promise.all([
      startSecured('A', authority, 'alice'),
      startSecured('X', authority, 'bob'),
      startSecured('Z', other),
    ]);
    for (const node of [a, x, z])
      await node.territories.createTerritory({ territory: { name: `Land of ${node.name}` } });
    const open = (from: Node, to: typeof a, user: string) =>
      openEnd(from, [to], undefined, {
        peers: [{ broker: to.name, addresses: to.tls }],
        security: { encryptionRequired: true, acl: { users: [user] } },
      });
    await open(a, x, 'carol');

    expect((await open(x, a, 'alice')).peers[0].link!.problem).toContain('not for "bob"');
    await a.secured.cliAs('admin', ['acl', 'set', 'gateway', 'Land of X', '--users', 'bob']);
    await expect
      .poll(async () => (await a.gateway('Land of X')).peers[0].link!.inbound)
      .toMatchObject({ tlsVersion: 'TLSv1.3', identity: { user: 'bob' } });
    expect((await open(a, z, 'bob')).peers[0].link).toMatchObject({
      state: LinkState.DOWN,
      problem: expect.stringContaining('certificate'),
    });
  });

  it('that needs TLS can come from the file that gives its server TLS', async () => {
    const server = await startSecuredServer({ firstBroker: 'A', configure: undefined });
    const file = `
      security { tls { keystore = "server.pem"; truststore = "ca.pem"; } }
      broker "A" { territory "Europe" { security { certificateRequired = true; } } }`;

    expect(await server.cli('config apply -', { stdin: file })).toMatchObject({ stderr: '' });

    expect((await server.cli('config export')).stdout).toContain('certificateRequired = true');
  });

  it('sends nothing more to a peer whose certificate is revoked, until that has a new one', async () => {
    const authority = await makeAuthority();
    const [a, b] = await Promise.all(['A', 'B'].map((name) => startSecured(name, authority)));
    const pair = await authority.issue('CN=B', { hosts: ['localhost', '127.0.0.1'] });
    const renew = (keystore: string) => {
      b.secured.write('server.pem', keystore);
      return b.secured.server.security.reload();
    };
    await renew(pair.certificate + pair.key);
    const security = { certificateRequired: true, acl: { users: ['CN=A', 'CN=B'] } };
    await a.territories.createTerritory({ territory: { name: 'Europe', security, addresses: a.mutual } });
    await b.territories.joinTerritory({
      member: { addresses: a.mutual },
      territory: { security, addresses: b.mutual },
    });
    await b.subscribe('billing');

    a.secured.write('revoked.der', await authority.revoke(pair));
    await a.secured.cliAs('admin', 'tls set --revocation-list revoked.der');
    await a.order(1);

    await expect
      .poll(() => linkOf(a))
      .toMatchObject({ state: LinkState.DOWN, problem: expect.stringContaining('revoked') });
    await renew(await authority.keystore('CN=B'));
    expect(await b.ids('billing', 1)).toEqual([1]);
  });

  it('takes up a new login of its server at once', async () => {
    const authority = await makeAuthority();
    const [a, b] = await Promise.all([startSecured('A', authority, 'admin'), startSecured('B', authority, 'admin')]);
    await a.territories.createTerritory({
      territory: { name: 'Europe', security: { acl: { users: ['admin', 'bob'] } } },
    });
    await b.territories.joinTerritory({ member: a.at });

    await b.secured.cliAs('admin', 'security login bob', { stdin: passwordOf('bob') });

    await expect.poll(() => linkOf(a)).toMatchObject({ inbound: { identity: { user: 'bob' } } });
  });

  it('does not try a login that came without its password', async () => {
    const authority = await makeAuthority();
    const [a, b] = await Promise.all(['A', 'B'].map((name) => startSecured(name, authority)));
    await a.territories.createTerritory({ territory: { name: 'Europe' } });
    await b.secured.cliAs('admin', 'config apply -', { stdin: 'security { login { user = "admin"; } }' });

    await expect(b.territories.joinTerritory({ member: a.at })).rejects.toMatchObject({
      message: expect.stringContaining('Give a user and password'),
    });
  });

  it('is given a new address only by an administrator of the server', async () => {
    const authority = await makeAuthority();
    const [a, b] = await Promise.all([startSecured('A', authority, 'admin'), startSecured('B', authority, 'admin')]);
    await a.territories.createTerritory({ territory: { name: 'Europe' } });
    await b.territories.joinTerritory({ member: a.at });
    await a.gateways.createGateway({
      gateway: { remoteTerritory: 'Asia', peers: [{ broker: 'Z', addresses: b.at.addresses }] },
    });
    await a.server
      .service(ClientGroupService)
      .updateClientGroup({ clientGroup: { name: 'admin', acl: { users: ['alice'] } }, updateMask: { paths: ['acl'] } });
    const alice = nodeOf('A', {
      address: a.server.address,
      service: (service) => a.secured.as('alice').service(service),
    });
    const { addresses } = a.at;
    const file = `territory "Europe" { member "B" { dialAddresses = { "${addresses[0]}" }; } }`;

    for (const call of [
      () => alice.dialThrough('B', ...addresses),
      () => alice.setGateway('Asia', { peers: [{ broker: 'Z', addresses }] }),
      () =>
        alice.server
          .service(TerritoryService)
          .updateTerritory({ territory: { addresses }, updateMask: { paths: ['addresses'] } }),
    ]) {
      await expect(call()).rejects.toMatchObject({ reason: 'PERMISSION_DENIED' });
    }
    expect((await a.secured.cliAs('alice', 'config apply -', { stdin: file })).stderr).toContain(
      'Naming the address of a peer',
    );
    expect(await alice.setGateway('Asia', { subscribedOnly: true })).toMatchObject({ subscribedOnly: true });
    await alice.server.service(GatewayService).pauseGateway({ remoteTerritory: 'Asia' });
    expect((await a.gateway('Asia')).pause).toMatchObject({ identity: { user: 'alice' } });
  });
});
