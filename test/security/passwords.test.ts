import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { SecurityService } from '../../gen/ts/waybill/v1/security_service_pb.js';
import { LIMITS } from '../../src/base/limits.js';
import { UserFile } from '../../src/security/user-file.js';
import { FakeClock } from '../support/fake-clock.js';
import { passwordOf, startSecuredServer, userLine } from '../support/secured.js';

const wrong = { reason: 'UNAUTHENTICATED', message: 'The user name or the password is wrong.' };
const mustWait = { reason: 'QUOTA_EXCEEDED' };

async function start(options = {}) {
  const server = await startSecuredServer(options);
  const signIn = (user: string, password = passwordOf(user)) =>
    server.connect({ user, password }).service(SecurityService).getSecurityStatus({});
  /** Asks the Gate itself, for a connection that is made up. */
  const from = (remoteAddress: string, user: string, password = passwordOf(user)) => {
    const header = `Basic ${Buffer.from(`${user}:${password}`).toString('base64')}`;
    return server.server.security.gate.authenticate({ record: {}, socket: { remoteAddress } }, header);
  };
  return { server, signIn, from, admin: server.as('admin').service(SecurityService) };
}

test('a user is created, changed, listed and removed, and only a salted hash is kept', async () => {
  const { server, admin, signIn } = await start();
  const user = { name: 'zoë', authenticator: 'partners', accessLabel: 'eu:west' };
  await admin.createUser({ user, password: 'pässword:1' });
  await admin.createUser({ user: { ...user, name: 'twin' }, password: 'pässword:1' });
  await expect(admin.createUser({ user, password: 'long enough' })).rejects.toMatchObject({ reason: 'USER_EXISTS' });
  const file = join(server.configFolder, 'users/partners.users');
  const [first, second] = readFileSync(file, 'utf8')
    .split('\n')
    .map((line) => line.split(':')[1]);
  expect(first).toMatch(/^\$scrypt\$ln=15,/);
  expect(second.split('$').at(-1)).not.toBe(first.split('$').at(-1));
  expect(statSync(file).mode & 0o077).toBe(0);
  const identity = { user: 'zoë', authenticator: 'partners' };
  expect(await signIn('zoë', 'pässword:1'.normalize('NFD'))).toMatchObject({
    caller: { identity },
    accessLabel: 'eu:west',
  });

  await admin.updateUser({ user, password: 'another one', updateMask: { paths: ['password'] } });
  await expect(signIn('zoë', 'pässword:1'.normalize('NFD'))).rejects.toMatchObject(wrong);
  await server.restart();
  expect((await signIn('zoë', 'another one')).accessLabel).toBe('eu:west');
  const again = server.as('admin').service(SecurityService);
  await again.deleteUser(user);
  await expect(signIn('zoë', 'another one')).rejects.toMatchObject(wrong);
  await expect(again.deleteUser(user)).rejects.toMatchObject({ reason: 'USER_NOT_FOUND' });
  expect((await again.listUsers({})).users.map(({ name }) => name)).toEqual([
    'admin',
    'alice',
    'bob',
    'carol',
    'monitor',
    'twin',
  ]);
});

test('names that could pass for something else, and short passwords, are refused', async () => {
  const { admin } = await start();
  for (const name of ['', 'CN=root', 'a:b', '#a', ' a', 'a\nb']) {
    await expect(admin.createUser({ user: { name }, password: 'long enough' })).rejects.toMatchObject({
      reason: 'INVALID_NAME',
    });
  }
  await expect(admin.createUser({ user: { name: 'a', accessLabel: 'x\ny' }, password: 'long enough' })).rejects.toThrow(
    /access label/,
  );
  await expect(admin.createUser({ user: { name: 'a' }, password: 'short' })).rejects.toThrow(/from 8 characters/);
  await expect(admin.deleteUser({ name: 'admin' })).rejects.toMatchObject({ reason: 'WOULD_LOCK_OUT' });
});

test('one name in two files is two users, told apart by password', async () => {
  const { server, admin, signIn } = await start();
  server.write('users/partners.users', userLine('alice', '', 'her other password'));
  await admin.reloadSecurity({});
  expect((await signIn('alice')).caller?.identity?.authenticator).toBe('local');
  expect((await signIn('alice', 'her other password')).caller?.identity?.authenticator).toBe('partners');
});

test('a faulty user file is refused by its line, shows nothing of it, and leaves the users as they were', async () => {
  const { server, admin, signIn } = await start();
  server.write('users/local.users', `${userLine('admin')}alice:my-plain-password\n`);
  const { message } = await admin.reloadSecurity({}).catch((error) => error);
  expect(message).toMatch(/^"users\/local.users", line 2: expected NAME:HASH/);
  expect(message).not.toContain('my-plain');
  await signIn('bob');
});

test('a user file may have any encoding and line ends, and an edit keeps its comments', () => {
  const text = `# staff\r\n\r\n${userLine('zoë', 'x').trim()}\r\n${userLine('bob').trim()}`;
  const utf16 = Buffer.from(`\ufeff${text}`, 'utf16le');
  for (const bytes of [Buffer.from(text), Buffer.from(`\ufeff${text}`), utf16, Buffer.from(utf16).swap16()]) {
    const file = new UserFile(bytes, 'f');
    expect([...file.entries.keys()]).toEqual(['zoë', 'bob']);
    expect(file.textWith('bob', undefined)).toMatch(/^# staff\n\nzoë:\S+:x\n$/);
  }
  expect(() => new UserFile(Buffer.from(userLine('a') + userLine('a')), 'f')).toThrow(
    /line 2: the user is listed twice/,
  );
  expect(() => new UserFile(Buffer.from(userLine('a').replace('ln=4', 'ln=40')), 'f')).toThrow(/line 1/);
});

test('a password is hashed once, and known at once afterwards', async () => {
  const { from } = await start();
  const first = from('127.0.0.1', 'alice');
  expect(first).toBeInstanceOf(Promise);
  await first;
  expect(from('127.0.0.1', 'alice')).toMatchObject({ connection: { identity: { user: 'alice' } } });
});

test('repeated failures make a host wait longer each time, but not other hosts, users or open connections', async () => {
  const clock = new FakeClock(Date.now());
  const { server, signIn, from } = await start({ clock });
  const open = server.as('alice').service(SecurityService);
  await open.getSecurityStatus({});
  const guesses = Array.from({ length: 12 }, (_, n) => signIn('alice', `guess ${n}`).catch(({ reason }) => reason));
  expect((await Promise.all(guesses)).filter((reason) => reason === wrong.reason)).toHaveLength(
    LIMITS.passwordFailuresPerUser,
  );
  await expect(signIn('alice')).rejects.toMatchObject({ ...mustWait, metadata: { retry_after_ms: '1000' } });
  await Promise.all([open.getSecurityStatus({}), signIn('bob'), from('127.0.0.2', 'alice')]);
  clock.advance(1000);
  await expect(signIn('alice', 'one more')).rejects.toMatchObject(wrong);
  await expect(signIn('alice')).rejects.toMatchObject({ metadata: { retry_after_ms: '2000' } });
  clock.advance(2000);
  await signIn('alice');
});

test('a program that repeats an old password makes nobody wait, and gets in once that is right again', async () => {
  const { server, admin, signIn } = await start({ clock: new FakeClock(Date.now()) });
  const stale = server.connect({ user: 'alice', password: 'her old one' }).service(SecurityService);
  for (let tries = 0; tries <= LIMITS.passwordFailuresPerHost; tries++)
    await expect(stale.getSecurityStatus({})).rejects.toMatchObject(wrong);
  await Promise.all([signIn('alice'), signIn('bob')]);
  await admin.updateUser({ user: { name: 'alice' }, password: 'her old one', updateMask: { paths: ['password'] } });
  await stale.getSecurityStatus({});
});

test('failures spread over many users make a host wait too', async () => {
  const { server, admin, from } = await start({ clock: new FakeClock(Date.now()) });
  const names = Array.from({ length: LIMITS.passwordFailuresPerHost }, (_, n) => `user${n}`);
  server.write('users/many.users', names.map((name) => userLine(name)).join(''));
  await admin.reloadSecurity({});
  for (const name of names) await expect(from('127.0.0.2', name, 'guess')).rejects.toMatchObject(wrong);
  expect(() => from('127.0.0.2', 'bob')).toThrow(/Too many wrong passwords/);
});

test('a password from another machine is taken only over TLS, and an unknown user looks like a wrong password', async () => {
  const { server, signIn, from } = await start();
  expect(() => from('192.0.2.1', 'alice')).toThrow(/only over TLS or loopback/);
  await expect(signIn('nobody')).rejects.toMatchObject(wrong);
  const peer = { record: {}, socket: { remoteAddress: '::1' } };
  expect(() => server.server.security.gate.authenticate(peer, 'Digest abc')).toThrow(/must be "Basic "/);
});

test('a call without credentials is anonymous, whoever used its connection before', async () => {
  const { server } = await start();
  const { gate } = server.server.security;
  const peer = { record: {}, socket: { remoteAddress: '127.0.0.1' } };
  await gate.authenticate(peer, `Basic ${btoa(`admin:${passwordOf('admin')}`)}`);
  expect(gate.authenticate(peer, undefined)).toMatchObject({ connection: { identity: undefined, authProtocol: '' } });
});
