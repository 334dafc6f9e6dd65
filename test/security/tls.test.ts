import { readFileSync, rmSync, symlinkSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { connect as connectTls } from 'node:tls';
import { expect, onTestFinished, test, vi } from 'vitest';
import { ClientGroupService } from '../../gen/ts/waybill/v1/client_group_service_pb.js';
import { SecurityService } from '../../gen/ts/waybill/v1/security_service_pb.js';
import { SessionService } from '../../gen/ts/waybill/v1/session_service_pb.js';
import { parseAddress } from '../../src/base/address.js';
import { pemOf } from '../../src/security/certificates.js';
import { dial } from '../../src/transport/channel.js';
import { encrypted, makeAuthority } from '../support/certificates.js';
import { FakeClock } from '../support/fake-clock.js';
import { passwordOf, startSecuredServer } from '../support/secured.js';
import { startServer } from '../support/server.js';

const HOUR_MS = 3_600_000;
const fixture = (name: string) => readFileSync(new URL(`fixtures/${name}`, import.meta.url));

async function start(options = {}) {
  const server = await startSecuredServer(options);
  const admin = server.connect({ user: 'admin', password: passwordOf('admin') }).service(SecurityService);
  const setTls = (tls: object, more = {}, as = admin) => {
    const paths = Object.keys(tls).map((name) => `tls.${name.replace(/[A-Z]/g, '_$&').toLowerCase()}`);
    return as.updateSecuritySettings({ settings: { tls }, updateMask: { paths }, ...more });
  };
  const showing = (pair) => server.connect({ ca: server.authority.certificate, ...pair });
  const whoIs = async (channel) => (await channel.service(SecurityService).getSecurityStatus({})).caller;
  return { server, authority: server.authority, admin, setTls, showing, whoIs };
}

test('a client certificate names its caller by subject and issuer', async () => {
  const { authority, showing, whoIs } = await start();
  expect(await whoIs(showing(await authority.issue('CN=billing,O=Shop\\, Inc.')))).toMatchObject({
    identity: { user: 'CN=billing,O=Shop\\, Inc.', authenticator: 'CN=Test authority' },
    authProtocol: 'certificate',
    tlsVersion: 'TLSv1.3',
    certificate: { issuer: 'CN=Test authority' },
  });
});

test('missing, expired, early, revoked and untrusted certificates are each refused with the reason', async () => {
  const { server, authority, setTls, showing, whoIs } = await start();
  const [good, revoked] = await Promise.all(['CN=good', 'CN=gone'].map((name) => authority.issue(name)));
  server.write('revoked.der', await authority.revoke(revoked));
  await setTls({ revocationList: 'revoked.der' });
  const twin = await makeAuthority('CN=Test authority');
  const refusals = [
    [await authority.issue('CN=old', { endMs: Date.now() - HOUR_MS }), /"CN=old".* expired at 2/],
    [await authority.issue('CN=new', { beginMs: Date.now() + HOUR_MS }), /is not valid before/],
    [revoked, /"CN=gone".* has been revoked/],
    [await twin.issue('CN=good'), /not from an authority in the server's trust store/],
  ] as const;
  for (const [pair, reason] of refusals) {
    await expect(whoIs(showing(pair))).rejects.toMatchObject({
      reason: 'UNAUTHENTICATED',
      message: expect.stringMatching(reason),
    });
  }
  const without = server.connect({ ca: authority.certificate }, server.status().mutualTlsAddress);
  await expect(whoIs(without)).rejects.toThrow('This port needs a client certificate.');
  expect((await whoIs(showing(good))).identity.user).toBe('CN=good');
});

test('a certificate that only looks like the administrator does not administer', async () => {
  const { authority, admin, showing } = await start();
  const settings = { adminAcl: { users: ['admin', 'cn=root, o=Shop'] } };
  await admin.updateSecuritySettings({ settings, updateMask: { paths: ['admin_acl'] } });
  const listUsers = async (subject: string) =>
    showing(await authority.issue(subject))
      .service(SecurityService)
      .listUsers({});
  await listUsers('CN=root,O=Shop');
  for (const subject of ['CN=root\\,O=Shop', 'CN=admin', 'CN=r\u043eot,O=Shop', 'O=Shop\\0ACN=root']) {
    await expect(listUsers(subject)).rejects.toMatchObject({ reason: 'PERMISSION_DENIED' });
  }
});

test('a trust store may be a folder, and the depth of a chain is limited', async () => {
  const { server, setTls, showing, whoIs } = await start();
  const root = await makeAuthority('CN=Root');
  const middle = await makeAuthority('CN=Middle', root);
  const leaf = await middle.issue('CN=leaf');
  const chained = { key: leaf.key, certificate: leaf.certificate + middle.certificate };
  server.write('trusted/a.pem', server.authority.certificate);
  server.write('trusted/b.pem', root.certificate);
  await setTls({ truststore: 'trusted', chainDepth: 2 });
  expect((await whoIs(showing(chained))).identity.authenticator).toBe('CN=Middle');
  await setTls({ chainDepth: 1 });
  await expect(whoIs(showing(chained))).rejects.toThrow(/more authorities above it than the limit, 1/);
  server.write(
    'lists.pem',
    [await root.revoke(middle), await middle.revoke()].map((der) => pemOf(der, 'X509 CRL')).join(''),
  );
  await setTls({ chainDepth: 0, revocationList: 'lists.pem' });
  await expect(whoIs(showing(chained))).rejects.toThrow(/rests on "CN=Middle", which has been revoked/);
  await expect(whoIs(showing(await server.authority.issue('CN=x')))).rejects.toThrow(/no revocation list from one of/);
});

test('revocation and expiry end the sessions of connections that are already open, and no other', async () => {
  const clock = new FakeClock(Date.now());
  const { server, authority, admin, setTls, showing } = await start({ clock });
  await server
    .as('admin')
    .service(ClientGroupService)
    .createClientGroup({ clientGroup: { name: 'g' } });
  const pairs = [
    await authority.issue('CN=a'),
    await authority.issue('CN=b', { endMs: Date.now() + HOUR_MS }),
    await authority.issue('CN=c'),
  ];
  server.write('revoked.der', await authority.revoke());
  await setTls({ revocationList: 'revoked.der' });
  const ends = [];
  for (const sessions of pairs.map((pair) => showing(pair).service(SessionService))) {
    const held = sessions.holdSession(await sessions.openSession({ group: 'g' }).then(({ session }) => ({ session })));
    await held.next();
    ends.push(held.next().catch(({ message }) => message));
  }
  server.write('revoked.der', await authority.revoke(pairs[0]));
  await admin.reloadSecurity({});
  expect(await ends[0]).toMatch(/has been revoked/);
  clock.advance(2 * HOUR_MS);
  expect(await ends[1]).toMatch(/expired at/);
  expect(server.broker.sessions.size).toBe(1);
});

test('a caller who connected while a revocation list was missing gets in once it is there', async () => {
  const { server, authority, admin, setTls, showing, whoIs } = await start();
  server.write('revoked.der', await (await makeAuthority('CN=Other')).revoke());
  await setTls({ revocationList: 'revoked.der' });
  const channel = showing(await authority.issue('CN=billing'));
  await expect(whoIs(channel)).rejects.toThrow(/no revocation list/);
  server.write('revoked.der', await authority.revoke());
  await admin.reloadSecurity({});
  await expect.poll(() => whoIs(channel)).toMatchObject({ identity: { user: 'CN=billing' } });
});

test('a certificate is replaced without a restart, and a faulty one changes nothing', async () => {
  const { server, authority, admin, whoIs } = await start();
  const open = server.as('alice');
  await whoIs(open);
  server.write('server.pem', 'half a file');
  await expect(admin.reloadSecurity({})).rejects.toMatchObject({ reason: 'INVALID_TLS_CONFIG' });
  await whoIs(server.as('alice'));
  server.write('server.pem', await authority.keystore('CN=renewed'));
  expect((await admin.getSecuritySettings({})).savedCertificate?.subject).toBe('CN=renewed');
  expect((await admin.reloadSecurity({})).status?.certificate?.subject).toBe('CN=renewed');
  expect(await handshake(server, {})).toMatchObject({ subject: 'renewed' });
  expect((await whoIs(open)).identity.user).toBe('alice');
});

test('saved settings wait for a reload or a restart if asked to', async () => {
  const { server, admin, setTls } = await start();
  await setTls({ minVersion: 'TLSv1.3' }, { saveOnly: true });
  expect(await admin.getSecuritySettings({})).toMatchObject({
    settings: { tls: { minVersion: 'TLSv1.3' } },
    activeTls: { minVersion: '' },
  });
  expect(await handshake(server, { maxVersion: 'TLSv1.2' })).toMatchObject({ version: 'TLSv1.2' });
  await server.restart();
  await expect(handshake(server, { maxVersion: 'TLSv1.2' })).rejects.toThrow(/protocol version/);
});

test('the versions and cipher suites that are set are the ones that are used', async () => {
  const { server, setTls } = await start();
  await setTls({ maxVersion: 'TLSv1.2', cipherSuites: 'ECDHE-ECDSA-CHACHA20-POLY1305' });
  expect(await handshake(server, {})).toMatchObject({ version: 'TLSv1.2', cipher: 'ECDHE-ECDSA-CHACHA20-POLY1305' });
  await setTls({ maxVersion: '', cipherSuites: 'TLS_AES_256_GCM_SHA384' });
  expect(await handshake(server, {})).toMatchObject({ version: 'TLSv1.3', cipher: 'TLS_AES_256_GCM_SHA384' });
});

test('a keystore may be PKCS#12, or PEM with an encrypted key beside it', async () => {
  const { server, authority, admin, setTls, whoIs } = await start();
  server.write('server.p12', fixture('localhost.p12'));
  const { certificates } = await admin.listCertificates({ path: 'server.p12', password: 'fixture-password' });
  expect(certificates.map(({ subject }) => subject)).toEqual(['CN=localhost,O=Test fixture\\, not for use']);
  await expect(setTls({ keystore: 'server.p12', keystorePassword: 'no' })).rejects.toThrow(/password is wrong/);
  await setTls({ keystore: 'server.p12', keystorePassword: 'fixture-password' });
  expect((await whoIs(server.connect({ ca: fixture('localhost.crt') }))).tlsVersion).toBe('TLSv1.3');

  const { certificate, key } = await authority.issue('CN=split', { hosts: ['127.0.0.1'] });
  server.write('tls.crt', certificate);
  server.write('tls.key', encrypted(key, 'sesame'));
  await expect(setTls({ keystore: 'tls.crt', keyFile: 'tls.key', keystorePassword: '' })).rejects.toThrow(
    /password is wrong or missing/,
  );
  await setTls({ keystore: 'tls.crt', keyFile: 'tls.key', keystorePassword: 'sesame' });
  expect(await handshake(server, {})).toMatchObject({ subject: 'split' });
});

test('faulty settings are refused before they are saved', async () => {
  const { server, authority, admin, setTls } = await start();
  const [one, other] = await Promise.all([
    authority.issue('CN=a'),
    authority.issue('CN=b', { endMs: Date.now() - 1000 }),
  ]);
  server.write('mixed.pem', one.certificate + other.key);
  server.write('expired.pem', other.certificate + other.key);
  server.write('noise', 'noise');
  const before = await admin.getSecuritySettings({});
  const faults = [
    [{ keystore: 'missing.pem' }, /"missing.pem".*does not exist/],
    [{ keystore: '' }, /keystore must name/],
    [{ keystore: 'ca.pem' }, /holds no private key/],
    [{ keystore: 'mixed.pem' }, /key does not belong/],
    [{ keystore: 'expired.pem' }, /certificate expired at/],
    [{ keystore: 'noise' }, /not a keystore/],
    [{ keystore: 'users' }, /not a file/],
    [{ truststore: 'noise' }, /not made of certificates/],
    [{ revocationList: 'ca.pem' }, /not a revocation list/],
    [{ revocationList: 'noise' }, /not a revocation list/],
    [{ minVersion: 'TLSv1' }, /must be TLSv1.2 or TLSv1.3/],
    [{ minVersion: 'TLSv1.3', maxVersion: 'TLSv1.2' }, /above max_version/],
    [{ cipherSuites: 'NULL' }, /no usable suite/],
    [{ maxVersion: 'TLSv1.2', cipherSuites: 'ECDHE-RSA-AES128-GCM-SHA256' }, /none that fits/],
  ] as const;
  for (const [tls, message] of faults) await expect(setTls(tls)).rejects.toThrow(message);
  expect(await admin.getSecuritySettings({})).toEqual(before);
});

test('no path leads out of the configuration folder', async () => {
  const { server, admin, setTls } = await start();
  const elsewhere = await startSecuredServer();
  symlinkSync(elsewhere.caFile, join(server.configFolder, 'link.pem'));
  for (const path of [
    elsewhere.caFile,
    `../${elsewhere.caFile.split('/').slice(-2).join('/')}`,
    '../missing',
    'link.pem',
    'a\0b',
  ]) {
    await expect(admin.listCertificates({ path })).rejects.toThrow(/leads outside/);
    await expect(setTls({ truststore: path })).rejects.toThrow(/leads outside/);
  }
  const user = { name: 'x', authenticator: '../x' };
  await expect(admin.createUser({ user, password: 'long enough' })).rejects.toMatchObject({ reason: 'INVALID_NAME' });
  expect((await admin.listCertificates({ path: server.caFile })).certificates).toHaveLength(1);
});

test('the plain port can be turned off and on, and stays off across a restart', async () => {
  const { server, setTls, whoIs } = await start();
  await whoIs(server.channel);
  await setTls({ plainPortOff: true });
  await expect(whoIs(server.channel)).rejects.toMatchObject({ reason: 'ENCRYPTION_REQUIRED' });
  await server.restart();
  expect(server.status().plainAddress).toBe('');
  await setTls({ plainPortOff: false }, {}, server.as('admin').service(SecurityService));
  expect((await whoIs(server.connect({}))).tlsVersion).toBe('');
});

test('a keystore that is gone at the start closes the TLS ports with an alert, until it is back', async () => {
  const { server, authority } = await start();
  rmSync(join(server.configFolder, 'server.pem'));
  await server.restart();
  expect(server.status()).toMatchObject({ tlsAddress: '', tlsError: expect.stringMatching(/server.pem/) });
  expect(server.logged.map(({ code }) => code)).toContain('TLS_FAILED');
  server.write('server.pem', await authority.keystore());
  await server
    .connect({ user: 'admin', password: passwordOf('admin') })
    .service(SecurityService)
    .reloadSecurity({});
  expect(server.status()).toMatchObject({ tlsAddress: expect.stringMatching(/:\d+$/), tlsError: '' });
});

test('a TLS port that is taken refuses the change and saves nothing', async () => {
  const taken = createServer().listen(0, '127.0.0.1');
  await new Promise((listening) => taken.once('listening', listening));
  onTestFinished(() => void taken.close());
  const server = await startServer({ tlsPorts: { tls: 0, mutualTls: taken.address().port } });
  const secure = server.service(SecurityService).secureServer({ admin: { user: 'root', password: 'long enough' } });
  await expect(secure).rejects.toThrow(/port is in use.*--mutual-tls-port/);
  expect(server.server.security.status()).toMatchObject({ adminAclSet: false, tlsAddress: '' });
});

test('an administrator cannot stop trusting their own certificate unless they force it', async () => {
  const { authority, admin, setTls, showing } = await start();
  await admin.updateSecuritySettings({
    settings: { adminAcl: { users: ['admin', 'CN=root'] } },
    updateMask: { paths: ['admin_acl'] },
  });
  const root = showing(await authority.issue('CN=root')).service(SecurityService);
  await expect(setTls({ truststore: '' }, {}, root)).rejects.toMatchObject({ reason: 'WOULD_LOCK_OUT' });
  expect((await setTls({ truststore: '' }, { force: true }, root)).status?.mutualTlsAddress).toBe('');
});

test("a caller refuses a certificate that is not for the server's address, unless it names what to expect", async () => {
  const { server, authority, setTls, whoIs } = await start();
  const { certificate, key } = await authority.issue('CN=elsewhere', {
    hosts: ['elsewhere.example', 'address.invalid'],
  });
  server.write('elsewhere.pem', certificate + key);
  await setTls({ keystore: 'elsewhere.pem' });
  const ca = authority.certificate;
  await expect(whoIs(server.connect({ ca }))).rejects.toThrow(/certificate is for another name/);
  await whoIs(server.connect({ ca, serverName: 'elsewhere.example' }));
});

test('a caller at the wrong kind of port, or with the wrong authority, is told what to change', async () => {
  const { server, authority, whoIs } = await start();
  await expect(whoIs(server.connect({ ca: authority.certificate }, server.address))).rejects.toThrow(
    /does not speak TLS/,
  );
  await expect(whoIs(server.connect({ ca: fixture('localhost.crt') }))).rejects.toThrow(/not trusted here.*--ca/);
  await expect(whoIs(server.connect({}, server.status().tlsAddress))).rejects.toMatchObject({ reason: 'UNREACHABLE' });
});

test('a server calls another with its own certificate, or its own user', async () => {
  const { server, authority, admin, whoIs } = await start();
  const peer = await startSecuredServer({ authority });
  const call = (address: string) => whoIs(peer.connect(server.server.security.credentials({ tls: true }), address));
  expect((await call(peer.status().mutualTlsAddress)).identity.user).toBe('CN=localhost');
  const settings = { login: { user: 'bob', password: passwordOf('bob') } };
  await admin.updateSecuritySettings({ settings, updateMask: { paths: ['login'] } });
  expect((await call(peer.status().tlsAddress)).identity.user).toBe('bob');
  const stranger = await startSecuredServer();
  await expect(call(stranger.status().tlsAddress)).rejects.toMatchObject({ reason: 'UNREACHABLE' });
});

function handshake(server, options: object) {
  return new Promise((resolve, reject) => {
    const address = parseAddress(server.status().tlsAddress);
    const socket = connectTls(
      { ...address, ca: server.authority.certificate, ALPNProtocols: ['h2'], ...options },
      () => {
        resolve({
          version: socket.getProtocol(),
          cipher: socket.getCipher().name,
          subject: socket.getPeerCertificate().subject.CN,
        });
        socket.destroy();
      },
    ).on('error', reject);
  });
}

test.each([
  ['SSL_CERT_FILE', 'store/bundle.crt'],
  ['SSL_CERT_DIR', 'store'],
])("TLS without an authority trusts the system's store, as %s places it", async (variable, place) => {
  const { server, authority, setTls, whoIs } = await start();
  const status = () => server.cli(['--tls', '--server', server.status().tlsAddress, 'security', 'status']);
  expect((await status()).stderr).toContain('not trusted here');

  const damaged = '-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n';
  for (const name of ['bundle.crt', '0a1b2c3d.0']) server.write(`store/${name}`, damaged + authority.certificate);
  vi.stubEnv(variable, join(server.configFolder, place));
  onTestFinished(() => void vi.unstubAllEnvs());
  expect(await status()).toMatchObject({ status: 0 });
  const withCertificate = server.connect(await authority.issue('CN=billing'), server.status().mutualTlsAddress);
  expect((await whoIs(withCertificate)).identity.user).toBe('CN=billing');

  await setTls({ truststore: '' });
  const link = dial(server.status().tlsAddress, { credentials: server.server.security.credentials({ tls: true }) });
  onTestFinished(() => link.close());
  expect((await whoIs(link)).tlsVersion).toBe('TLSv1.3');
});
