import { createHmac } from 'node:crypto';
import { expect, test, vi } from 'vitest';
import { ClientGroupService } from '../../gen/ts/waybill/v1/client_group_service_pb.js';
import { SecurityService } from '../../gen/ts/waybill/v1/security_service_pb.js';
import { LIMITS } from '../../src/base/limits.js';
import { runCli } from '../support/cli.js';
import { temporaryFolder } from '../support/folder.js';
import { startIssuer, TOKEN_LIFE_MS } from '../support/issuer.js';
import { userLine } from '../support/secured.js';
import { holdSession, startSite, statusOn } from './fixture.js';

const encoded = (json: object) => Buffer.from(JSON.stringify(json)).toString('base64url');
const refused = (fault: string, text: RegExp | string = '') => ({
  reason: 'UNAUTHENTICATED',
  metadata: { token_fault: fault },
  message: expect.stringMatching(text),
});

async function start(options = {}) {
  const site = await startSite(options);
  const show = (token: string) => statusOn(site.connect({ token }));
  return { ...site, show, outcome: (token: string) => show(token).catch((error) => error) };
}

test('a token names its caller by a claim and by the name of its issuer', async () => {
  const { issuer, clock, show } = await start();
  const status = await show(await issuer.token('kim', { claims: { groups: ['billing', 'staff'] } }));
  expect(status).toMatchObject({
    caller: { identity: { user: 'kim', authenticator: 'corp' }, authProtocol: 'bearer' },
    claimedGroups: ['billing', 'staff'],
    expireTime: { seconds: BigInt((clock.now() + TOKEN_LIFE_MS) / 1000) },
    serverAdmin: false,
    status: { tokensEnabled: true },
  });
});

test('each kind of bad token is refused with its reason, and the log never holds it', async () => {
  const { server, issuer, clock, outcome, logged } = await start();
  const stranger = await startIssuer({ clock });
  const good = await issuer.token('kim');
  const [header, payload, signature] = good.split('.');
  const forged = encoded({ ...JSON.parse(Buffer.from(payload, 'base64url').toString()), sub: 'admin' });
  const hashed = `${encoded({ alg: 'HS256' })}.${payload}`;
  const withClaims = (claims: object) => issuer.token('kim', { claims });
  const cases = [
    [await issuer.token('kim', { lifeMs: 0 }), refused('expired', /expired at 2/)],
    [await issuer.token('kim', { lifeMs: -3_600_000 }), refused('expired', /expired at 2/)],
    [`${encoded({ alg: 'none' })}.${payload}.`, refused('unsigned', 'is not signed')],
    [`${header}.${payload}.`, refused('unsigned')],
    [await issuer.token('kim', { audience: 'payroll' }), refused('audience', /"payroll".*takes "waybill"/)],
    [await stranger.token('kim'), refused('issuer', `"${stranger.url}", which this server does not trust`)],
    [await stranger.token('kim', { claims: { iss: issuer.url } }), refused('key')],
    [`${header}.${forged}.${signature}`, refused('signature')],
    [
      `${hashed}.${createHmac('sha256', await issuer.keySet())
        .update(hashed)
        .digest('base64url')}`,
      refused('signature'),
    ],
    [await withClaims({ nbf: clock.now() / 1000 + 120 }), refused('early')],
    [await withClaims({ exp: undefined }), refused('claims', '"exp"')],
    [await withClaims({ sub: 7 }), refused('claims', '"sub"')],
    [await withClaims({ sub: 'a\nb' }), refused('claims', '"sub"')],
    [await withClaims({ groups: [{}] }), refused('claims', '"groups"')],
    ['opaque-token', refused('malformed')],
  ] as const;
  for (const [token, expected] of cases) {
    expect(await outcome(token)).toMatchObject(expected);
    clock.advance(1000);
  }
  expect(await outcome(await withClaims({ nbf: clock.now() / 1000 + 30 }))).toHaveProperty('caller');
  expect(logged('ACCESS_REFUSED')).toHaveLength(cases.length);
  expect(JSON.stringify(server.logged)).not.toMatch(new RegExp(`${payload}|${signature}|opaque-token`));
});

test('a new key is taken up at once, and a withdrawn one ends its tokens and their sessions', async () => {
  const { issuer, clock, connect, show, outcome } = await start();
  const old = await issuer.token('kim', { lifeMs: 3_600_000 });
  const { ended } = await holdSession(connect({ token: old }));
  issuer.addKey('RS256');
  const fresh = await issuer.token('kim');
  await Promise.all([show(fresh), show(old)]);

  issuer.withdrawOldKeys();
  clock.advance(LIMITS.issuerRefreshMs);
  expect(await ended).toMatchObject(refused('key', 'withdrawn'));
  expect(await outcome(old)).toMatchObject(refused('key', 'withdrawn'));
  await show(fresh);
});

test('tokens with unknown keys share one request to the issuer each second', async () => {
  const { server, issuer, clock, outcome } = await start();
  const stranger = await startIssuer({ clock });
  const [first, ...later] = await Promise.all(
    [...'abcd'].map((user) => stranger.token(user, { claims: { iss: issuer.url } })),
  );
  await outcome(first);
  issuer.requests.length = 0;
  const looks = vi.spyOn(server.server.security.issuers.named('corp')!.keys, 'lookAgain');
  const outcomes = Promise.all(later.map(outcome));
  await expect.poll(() => looks.mock.calls.length).toBe(later.length);
  expect(issuer.requests).toEqual([]);
  clock.advance(1000);
  expect(await outcomes).toMatchObject(later.map(() => refused('key')));
  expect(issuer.requests).toEqual(['/.well-known/openid-configuration', '/jwks']);
});

test("an issuer's outage ends nothing that its known keys vouch for", async () => {
  const { server, issuer, clock, connect, show, outcome, logged, run } = await start();
  const [held, unseen] = [await issuer.token('kim'), await issuer.token('lee')];
  const { session } = await holdSession(connect({ token: held }));
  issuer.addKey();
  const underNewKey = await issuer.token('max');
  issuer.down = true;
  clock.advance(LIMITS.issuerRefreshMs);
  await expect.poll(() => logged('ISSUER_UNAVAILABLE')).toEqual([expect.stringContaining('stay in force')]);

  await Promise.all([show(held), show(unseen)]);
  expect([...server.broker.sessions.all()].map(({ token }) => token)).toEqual([session]);
  expect(await outcome(underNewKey)).toMatchObject({ reason: 'ISSUER_UNAVAILABLE', retryable: true });
  expect((await run('issuer list')).stdout).toContain('Cannot fetch');

  issuer.down = false;
  clock.advance(1000);
  await show(underNewKey);
  expect(logged('ISSUER_UNAVAILABLE')).toHaveLength(1);
});

test('a server starts while its issuer is down, and takes tokens once it is back', async () => {
  const { server, issuer, clock, show, outcome } = await start();
  const token = await issuer.token('kim');
  issuer.down = true;
  await server.restart();
  expect(await outcome(token)).toMatchObject({ reason: 'ISSUER_UNAVAILABLE' });
  issuer.down = false;
  clock.advance(1000);
  await show(token);
});

test('a Kubernetes service account signs in with keys from a file, which can be replaced', async () => {
  const { server, issuer, show, outcome, run } = await start();
  const user = 'system:serviceaccount:shop:billing';
  const claims = {
    iss: 'kubernetes/serviceaccount',
    sub: user,
    aud: ['waybill'],
    'kubernetes.io': { namespace: 'shop' },
  };
  server.write('k8s.json', await issuer.keySet());
  await run('issuer create k8s --url kubernetes/serviceaccount --audience waybill --keys-file k8s.json');
  await run('issuer set k8s --groups-claim kubernetes.io.namespace');
  const old = await issuer.token('pod', { claims });
  expect(await show(old)).toMatchObject({
    caller: { identity: { user, authenticator: 'k8s' } },
    claimedGroups: ['shop'],
  });

  issuer.addKey();
  issuer.withdrawOldKeys();
  server.write('k8s.json', await issuer.keySet());
  await run('security reload');
  await show(await issuer.token('pod', { claims }));
  expect(await outcome(old)).toMatchObject(refused('key'));
});

test("an issuer's web server is checked against the authority that is named", async () => {
  const { server, clock, setSecurity, show } = await start();
  const secure = await startIssuer({ clock, keystore: await server.authority.keystore() });
  await expect(setSecurity({ issuers: [secure.settings()] })).rejects.toThrow(/Cannot fetch.*certificate/);
  await setSecurity({ issuers: [secure.settings('corp', { caFile: 'ca.pem' })] });
  await show(await secure.token('kim'));
});

test('faulty issuers are refused before they are saved', async () => {
  const { server, issuer, setSecurity } = await start();
  server.write('private.json', JSON.stringify({ keys: [{ kty: 'EC', d: 'x' }] }));
  server.write('empty.json', '{"keys": [null, {"kty": "oct"}]}');
  server.write('users/partners.users', userLine('pat'));
  await server.server.security.reload();
  const faults = [
    [{ name: 'Corp!' }, 'needs a name'],
    [{ name: 'local' }, 'name of a user file'],
    [{ name: 'partners' }, 'name of a user file'],
    [{ audiences: [] }, 'audiences'],
    [{ url: '' }, 'needs a url'],
    [{ url: 'ftp://127.0.0.1' }, 'https url'],
    [{ url: `${issuer.url}/` }, 'must be exactly'],
    [{ url: `${issuer.url}/nothing` }, 'status 404'],
    [{ keysFile: 'missing.json' }, 'does not exist'],
    [{ keysFile: '../keys.json' }, 'leads outside'],
    [{ keysFile: 'ca.pem' }, 'is not JSON'],
    [{ keysFile: 'private.json' }, 'private key'],
    [{ keysFile: 'empty.json' }, 'no RSA, EC or OKP key'],
  ] as const;
  for (const [more, text] of faults)
    await expect(setSecurity({ issuers: [issuer.settings('other', more)] })).rejects.toThrow(text);
  await expect(setSecurity({ issuers: [issuer.settings(), issuer.settings('twin')] })).rejects.toThrow('same url');
  expect(server.server.security.saved.issuers).toMatchObject([{ name: 'corp' }]);

  const clash = await server.cliAs('admin', 'user create pat --authenticator corp', { stdin: 'long-enough\n' });
  expect(clash.stderr).toContain('name of a token issuer');
  issuer.down = true;
  await setSecurity({ issuers: [issuer.settings('other')] }, { force: true });
});

test('changing an issuer ends only the sessions whose tokens it no longer takes', async () => {
  const { server, issuer, connect, run } = await start();
  await run('issuer set corp --audience waybill --audience old');
  const kim = await holdSession(connect({ token: await issuer.token('kim') }));
  const lee = await holdSession(connect({ token: await issuer.token('lee', { audience: 'old' }) }));
  await run('issuer set corp --audience waybill');
  expect(await lee.ended).toMatchObject(refused('audience'));
  expect(server.broker.sessions.size).toBe(1);
  await run('issuer destroy corp');
  expect(await kim.ended).toMatchObject(refused('issuer', 'no longer trusts'));
});

test('a claimed group holds a role, and its member cannot shut themselves out unless they force it', async () => {
  const { issuer, connect, setSecurity, show } = await start();
  await setSecurity({ adminAcl: { users: ['admin'], claimedGroups: ['ops'], authenticators: ['local', 'corp'] } });
  expect((await show(await issuer.token('lee', { claims: { groups: 'Ops' } }))).serverAdmin).toBe(false);
  expect((await show(await issuer.token('ops'))).serverAdmin).toBe(false);
  const kim = connect({ token: await issuer.token('kim', { claims: { groups: 'ops' } }) });
  expect((await statusOn(kim)).serverAdmin).toBe(true);
  for (const settings of [
    { issuers: [] },
    { issuers: [issuer.settings('corp', { groupsClaim: 'roles' })] },
    { adminAcl: { users: ['admin'] } },
  ])
    await expect(setSecurity(settings, {}, kim)).rejects.toMatchObject({ reason: 'WOULD_LOCK_OUT' });
  await setSecurity({ issuers: [] }, { force: true }, kim);
  await expect(kim.service(SecurityService).listUsers({})).rejects.toMatchObject(refused('issuer'));
});

test("a token does not pass for a certificate, or for another authenticator's user", async () => {
  const { issuer, setSecurity, show } = await start();
  await setSecurity({
    adminAcl: { users: ['admin'], authenticators: ['local'] },
    monitorAcl: { users: ['CN=billing'] },
  });
  for (const sub of ['admin', 'CN=billing', 'cn=billing'])
    expect(await show(await issuer.token('kim', { claims: { sub } }))).toMatchObject({
      serverAdmin: false,
      monitor: false,
    });
});

test('the user and the label come from the claims that are named', async () => {
  const { issuer, admin, connect, run, outcome } = await start();
  await run('issuer set corp --user-claim email --label-claim org.region');
  await admin
    .service(ClientGroupService)
    .createClientGroup({ clientGroup: { name: 'labelled', accessLabelRequired: true } });
  const token = (claims: object) => issuer.token('kim', { claims: { email: 'kim@example.com', ...claims } });
  const labelled = connect({ token: await token({ org: { region: 'eu' } }) });
  expect(await statusOn(labelled)).toMatchObject({
    accessLabel: 'eu',
    caller: { identity: { user: 'kim@example.com' } },
  });
  await holdSession(labelled, { group: 'labelled' });
  await expect(holdSession(connect({ token: await token({}) }), { group: 'labelled' })).rejects.toThrow('access label');
  expect(await outcome(await token({ email_verified: false }))).toMatchObject(refused('claims', 'not verified'));
});

test('the command line takes a token from a flag, a variable or a context, before a user from further down', async () => {
  const { server, issuer } = await start();
  const token = await issuer.token('kim');
  const file = server.write('kim.token', `${token}\n`);
  const env = { WAYBILL_SERVER: server.status().tlsAddress, WAYBILL_CA: server.caFile, HOME: temporaryFolder() };
  const whoIs = async (args: string[], more = {}) => {
    const { stdout, stderr } = await runCli([...args, 'security', 'status'], { env: { ...env, ...more } });
    return /You are: +(.*)/.exec(stdout)?.[1] ?? stderr;
  };
  expect(await whoIs([], { WAYBILL_TOKEN: token })).toBe('"kim" of "corp"');
  expect(await whoIs([], { WAYBILL_TOKEN_FILE: file })).toBe('"kim" of "corp"');
  expect(await whoIs(['--token-file', file], server.envOf('alice'))).toBe('"kim" of "corp"');
  await runCli(['context', 'set', 'kim', '--token-file', file], { env });
  expect(await whoIs(['--context', 'kim'])).toBe('"kim" of "corp"');
  expect(await whoIs([], { WAYBILL_CONTEXT: 'kim', ...server.envOf('alice') })).toBe('"alice" of "local"');

  expect(await whoIs([], { WAYBILL_TOKEN: token, WAYBILL_USER: 'alice' })).toContain('not both');
  expect(await whoIs([], { WAYBILL_TOKEN: `Bearer ${token}` })).toContain('without "Bearer"');
  expect(await whoIs(['--token-file', token])).toMatch(/^[^.]*where a path belongs/);
});

test('the HTTP port takes a token, for the metrics and for calls', async () => {
  const { server, issuer, run } = await start({ http: { host: '127.0.0.1', port: 0 } });
  await run('acl add monitor --claimed-groups scrapers');
  const base = `http://${server.server.addresses.http}`;
  const bearer = async (wish: object) => ({ authorization: `Bearer ${await issuer.token('kim', wish)}` });
  const headers = await bearer({ claims: { groups: ['scrapers'] } });
  expect((await fetch(`${base}/metrics`, { headers })).status).toBe(200);
  expect((await fetch(`${base}/metrics`, { headers: await bearer({}) })).status).toBe(403);
  const late = await fetch(`${base}/metrics`, { headers: await bearer({ lifeMs: 0 }) });
  expect([late.status, late.headers.get('www-authenticate')]).toEqual([401, expect.stringContaining('Bearer')]);

  const call = { method: 'POST', body: '{}', headers: { ...headers, 'content-type': 'application/json' } };
  const reply = await fetch(`${base}/waybill.v1.SecurityService/GetSecurityStatus`, call);
  expect(await reply.json()).toMatchObject({ monitor: true, claimedGroups: ['scrapers'] });
});

test('an issuer is set up from a configuration file, and exported to one', async () => {
  const { issuer, run, show } = await start();
  await run('issuer destroy corp');
  const text = `security { closedGroups = true; issuer sso { url = "${issuer.url}"; audiences = { "waybill" }; } }`;
  await run('config apply -', { stdin: text });
  expect(await show(await issuer.token('kim'))).toMatchObject({
    caller: { identity: { authenticator: 'sso' } },
    status: { closedGroups: true },
  });
  expect((await run('config export --all')).stdout).toMatch(/issuer "?sso"? \{\s+url = /);
});
