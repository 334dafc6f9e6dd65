import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Client, credentials, Metadata } from '@grpc/grpc-js';
import { toBinary } from '@bufbuild/protobuf';
import { expect, onTestFinished, test } from 'vitest';
import { EventService } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { SecurityService } from '../../gen/ts/waybill/v1/security_service_pb.js';
import { HoldSessionRequestSchema, SessionService } from '../../gen/ts/waybill/v1/session_service_pb.js';
import { connect as connectSdk } from '../../src/client/index.js';
import type { Credentials } from '../../src/transport/credentials.js';
import { TOKEN_LIFE_MS } from '../support/issuer.js';
import { passwordOf } from '../support/secured.js';
import { holdSession, startSite, statusOn } from './fixture.js';

const HOUR_MS = 3_600_000;
const NEW_PASSWORD = 'a-newer-password';
const expired = { reason: 'UNAUTHENTICATED', metadata: { token_fault: 'expired' } };

async function start() {
  const site = await startSite();
  const { server, clock } = site;
  const { gate } = server.server.security;
  /** RenewSignIn asks the Gate for its reply. */
  const renewals = { count: 0 };
  const endOf = gate.endOf.bind(gate);
  gate.endOf = (caller) => (renewals.count++, endOf(caller));

  /** A temporary client, so that any break in its session would lose events. */
  async function consume(signIn: Credentials) {
    const channel = site.connect(signIn);
    const connection = connectSdk(channel);
    const client = await connection.openClient({ group: 'shop', temporary: true, subscriptions: [{ type: 'Order' }] });
    const seen = { numbers: [] as number[], states: [] as string[], channel, error: undefined as unknown };
    client.on('state', (state) => seen.states.push(state));
    void (async () => {
      for await (const event of client.consume()) seen.numbers.push(event.fields.n);
    })().catch((error) => (seen.error = error));
    return seen;
  }
  /** Lets time pass until the server has been shown a new token or password. */
  async function untilRenewal(stepMs: number) {
    const before = renewals.count;
    clock.advance(stepMs);
    await expect.poll(() => renewals.count).toBeGreaterThan(before);
  }
  const publish = (n: number) =>
    site.admin
      .service(EventService)
      .publish({ group: 'shop', events: [{ type: 'Order', body: { case: 'fields', value: { n } } }] });
  const rotate = (user: string, overlap: string, password = NEW_PASSWORD) =>
    site.run(`user set ${user} --new-password --overlap ${overlap}`, { stdin: `${password}\n` });
  const signsIn = (user: string, password: string) =>
    statusOn(site.connect({ user, password })).then(Boolean, () => false);
  return { ...site, consume, untilRenewal, publish, rotate, signsIn };
}

test('consumers run through three renewals and a password rotation without missing an event', async () => {
  const { server, issuer, clock, consume, publish, rotate, signsIn } = await start();
  const tokenFile = server.write('lee.token', await issuer.token('lee'));
  const passwordFile = server.write('alice.password', passwordOf('alice'));
  const signIns = [{ token: () => issuer.token('kim') }, { tokenFile }, { user: 'alice', passwordFile }];
  const consumers = await Promise.all(signIns.map(consume));
  const sessions = [...server.broker.sessions.all()].map(({ token }) => token);
  const ends = () =>
    Promise.all(
      consumers.map(async ({ channel }) => Number((await statusOn(channel)).expireTime?.seconds ?? Infinity) * 1000),
    );

  const stepMs = 420_000;
  let published = 0;
  await rotate('alice', '10m');
  writeFileSync(passwordFile, NEW_PASSWORD);
  for (let renewal = 1; renewal <= 3; renewal++) {
    await publish(published++);
    writeFileSync(tokenFile, await issuer.token('lee', { lifeMs: stepMs + TOKEN_LIFE_MS }));
    clock.advance(stepMs);
    const end = clock.now() + TOKEN_LIFE_MS;
    await expect.poll(ends).toEqual([end, end, Infinity]);
    await publish(published++);
  }
  // The tokens of the second renewal end here, and only those of the third remain.
  clock.advance(TOKEN_LIFE_MS - stepMs);
  await publish(published++);

  for (const consumer of consumers) {
    await expect.poll(() => consumer.numbers).toEqual([0, 1, 2, 3, 4, 5, 6]);
    expect(consumer).toMatchObject({ states: [], error: undefined });
  }
  expect([...server.broker.sessions.all()].map(({ token }) => token)).toEqual(sessions);
  expect(await signsIn('alice', passwordOf('alice'))).toBe(false);
});

test('a stream ends with its token, whatever the same user renews elsewhere', async () => {
  const { server, issuer, clock, connect, untilRenewal } = await start();
  const stolen = await issuer.token('kim');
  const tokens = [stolen];
  const owner = await holdSession(connect({ token: () => tokens.pop() ?? issuer.token('kim') }));
  const thief = await holdSession(connect({ token: stolen }));
  await untilRenewal(TOKEN_LIFE_MS / 2);
  clock.advance(TOKEN_LIFE_MS / 2);
  expect(await thief.ended).toMatchObject(expired);
  expect([...server.broker.sessions.all()].map(({ token }) => token)).toEqual([owner.session]);
});

test.each([
  ['the same connection', { same: true, user: 'kim' }, true],
  ['another connection with the same renewal header', { id: 'secret', user: 'kim' }, true],
  ['the same connection by another user', { same: true, user: 'lee' }, false],
  ['another connection', { user: 'kim' }, false],
])(
  'a renewal on the stubs over %s',
  async (_, { same, id, user }: { same?: boolean; id?: string; user: string }, survives) => {
    const { server, issuer, clock, connect } = await start();
    const raw = () => {
      const client = new Client(server.address, credentials.createInsecure(), { 'grpc.use_local_subchannel_pool': 1 });
      onTestFinished(() => client.close());
      return client;
    };
    const headers = (token: string) =>
      Metadata.fromHttp2Headers({ authorization: `Bearer ${token}`, ...(id && { 'waybill-renewal': id }) });
    const asIs = (bytes: Uint8Array) => Buffer.from(bytes);
    const [first, token] = [raw(), await issuer.token('kim')];
    const long = await issuer.token(user, { lifeMs: HOUR_MS });
    const opener = connect({ token: await issuer.token('kim', { lifeMs: HOUR_MS }) });
    const { session } = await opener.service(SessionService).openSession({ group: 'shop' });
    const request = toBinary(HoldSessionRequestSchema, {
      $typeName: HoldSessionRequestSchema.typeName,
      broker: '',
      session,
    });
    const held = first.makeServerStreamRequest(
      '/waybill.v1.SessionService/HoldSession',
      asIs,
      asIs,
      request,
      headers(token),
    );
    const ended = new Promise((resolve) => held.on('error', resolve));
    await new Promise((resolve) => held.once('data', resolve));

    const path = '/waybill.v1.SecurityService/RenewSignIn';
    await new Promise((resolve) =>
      (same ? first : raw()).makeUnaryRequest(path, asIs, asIs, Buffer.alloc(0), headers(long), resolve),
    );
    clock.advance(TOKEN_LIFE_MS);
    if (survives) {
      await statusOn(opener);
      expect(server.broker.sessions.size).toBe(1);
      clock.advance(HOUR_MS);
    }
    expect(await ended).toMatchObject({ details: expect.stringContaining('expired') });
  },
);

test('a call that names a session with a newer token renews that session', async () => {
  const { issuer, clock, connect } = await start();
  const request = { group: 'shop', idleTimeout: { seconds: 3600n } };
  const { session } = await connect({ token: await issuer.token('kim') })
    .service(SessionService)
    .openSession(request);
  const later = connect({ token: await issuer.token('kim', { lifeMs: HOUR_MS }) }).service(EventService);
  await later.receive({ session });
  clock.advance(TOKEN_LIFE_MS);
  expect((await later.receive({ session })).events).toEqual([]);
});

test('a renewed stream has the groups of its new token', async () => {
  const { issuer, clock, connect, run, untilRenewal } = await start();
  await run('acl add admin --claimed-groups ops');
  const groups = [[], ['ops']];
  const channel = connect({ token: () => issuer.token('kim', { claims: { groups: groups.pop() } }) });
  const { ended } = await holdSession(channel, { group: 'admin' });
  await untilRenewal(TOKEN_LIFE_MS / 2);
  clock.advance(TOKEN_LIFE_MS / 2);
  expect(await ended).toMatchObject({ reason: 'PERMISSION_DENIED' });
});

test('a client whose issuer is down for longer than its token comes back afterwards', async () => {
  const { issuer, clock, consume, publish } = await start();
  const consumer = await consume({ token: () => issuer.token('kim') });
  issuer.down = true;
  clock.advance(TOKEN_LIFE_MS);
  await expect.poll(() => consumer.states).toEqual(['reconnecting']);
  issuer.down = false;
  await expect.poll(() => consumer.states, { timeout: 10_000 }).toEqual(['reconnecting', 'connected']);
  await publish(1);
  await expect.poll(() => consumer.numbers).toEqual([1]);
});

test('a token function that fails, hangs or gives no token is named in the error', async () => {
  const { clock, connect } = await start();
  const failing = connect({ token: () => Promise.reject(new Error('vault is sealed')) });
  await expect(statusOn(failing)).rejects.toMatchObject({
    reason: 'ISSUER_UNAVAILABLE',
    message: expect.stringContaining('vault is sealed'),
  });
  await expect(statusOn(connect({ token: () => undefined as never }))).rejects.toThrow('A token is one word');

  const hanging = connect({ token: () => new Promise(() => {}) });
  await expect(hanging.service(SecurityService).renewSignIn({}, { timeoutMs: 20 })).rejects.toMatchObject({
    reason: 'TIMED_OUT',
  });
  const waiting = statusOn(hanging);
  clock.advance(30_000);
  await expect(waiting).rejects.toThrow('took over 30 s');
});

test('a file with a password that the server does not have yet leaves the old one in use', async () => {
  const { server, clock, connect, logged, rotate, untilRenewal } = await start();
  const passwordFile = server.write('alice.password', passwordOf('alice'));
  const channel = connect({ user: 'alice', passwordFile });
  await holdSession(channel);
  writeFileSync(passwordFile, NEW_PASSWORD);
  clock.advance(2000);
  await expect.poll(() => logged('ACCESS_REFUSED')).toHaveLength(1);
  await channel.service(SessionService).openSession({ group: 'shop' });

  await rotate('alice', '1h');
  await untilRenewal(10_000);
  // Only the old password has an end, and the channel gives it up once the server's answer has come.
  await expect.poll(async () => (await statusOn(channel)).expireTime).toBeUndefined();
  clock.advance(HOUR_MS);
  expect((await statusOn(channel)).expireTime).toBeUndefined();
});

test('in an overlap both passwords work, the log names who uses the old one, and its sessions end with it', async () => {
  const { server, clock, run, logged, rotate, signsIn } = await start();
  const { ended } = await holdSession(server.as('alice'));
  expect((await rotate('alice', '1h')).stdout).toContain('The old password is good until');
  const reminder = expect.stringMatching(
    /^"alice" of "local" at 127\.0\.0\.1:\d+ still uses the old password, which ends at/,
  );
  expect(logged('OLD_PASSWORD_USED')).toEqual([reminder]);
  expect([await signsIn('alice', passwordOf('alice')), await signsIn('alice', NEW_PASSWORD)]).toEqual([true, true]);
  expect(logged('OLD_PASSWORD_USED')).toHaveLength(1);
  expect((await run('user list --json')).json().filter((user) => user.overlapEndTime)).toMatchObject([
    { name: 'alice' },
  ]);

  clock.advance(HOUR_MS - 1000);
  expect(logged('OLD_PASSWORD_USED')).toEqual([reminder, reminder]);
  clock.advance(1000);
  expect(await ended).toMatchObject({
    reason: 'UNAUTHENTICATED',
    message: expect.stringContaining('old one has ended'),
  });
  expect([await signsIn('alice', passwordOf('alice')), await signsIn('alice', NEW_PASSWORD)]).toEqual([false, true]);
});

test('an overlap outlasts a restart and a new label, and can be ended early', async () => {
  const { server, run, rotate, signsIn } = await start();
  await rotate('alice', '1h');
  await run('user set alice --label eu');
  await server.restart();
  const { ended } = await holdSession(server.as('alice'));
  await run('user set alice --overlap 0');
  expect(await ended).toMatchObject({ reason: 'UNAUTHENTICATED' });
  expect(await signsIn('alice', NEW_PASSWORD)).toBe(true);
  expect((await server.cliAs('admin', 'user set alice --overlap 1h')).stderr).toContain('no old password');
  expect((await server.cliAs('admin', 'user set alice --overlap 91d')).stderr).toContain('overlap must be');
});

test('a new password without an overlap ends the old ones, also when it is written by hand', async () => {
  const { server, run, rotate, signsIn } = await start();
  await rotate('alice', '1h');
  await rotate('bob', '1h');
  await run('user set alice --new-password', { stdin: 'the-third-password\n' });
  const path = join(server.configFolder, 'users/local.users');
  const text = readFileSync(path, 'utf8');
  writeFileSync(path, text.replace(/^bob:.*/m, /^alice:.*/m.exec(text)![0].replace('alice', 'bob')));
  await run('security reload');
  for (const user of ['alice', 'bob']) {
    const passwords = [passwordOf(user), NEW_PASSWORD, 'the-third-password'];
    expect(await Promise.all(passwords.map((password) => signsIn(user, password)))).toEqual([false, false, true]);
  }
});

test('an administrator gives a client to another owner, with its queue', async () => {
  const { server, issuer, connect, run, publish } = await start();
  const { ended } = await holdSession(server.as('alice'), {
    clientId: 'billing',
    group: 'shop',
    subscriptions: [{ type: 'Order' }],
  });
  await publish(1);
  const kim = connect({ token: await issuer.token('kim') }).service(EventService);
  await expect(kim.receive({ clientId: 'billing' })).rejects.toThrow('is for its owner');
  expect((await server.cliAs('alice', 'client set billing --owner kim')).stderr).toContain('cannot be changed');

  await run('client set billing --owner kim --authenticator corp');
  expect(await ended).toMatchObject({ reason: 'PERMISSION_DENIED' });
  expect((await kim.receive({ clientId: 'billing' })).events).toHaveLength(1);
});
