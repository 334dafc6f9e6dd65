import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi, onTestFinished } from 'vitest';
import { SecurityService } from '../../gen/ts/waybill/v1/security_service_pb.js';
import { privateService } from '../../src/cli/sign-in.js';
import { connect } from '../../src/client/index.js';
import { profileOf } from '../../src/transport/profile.js';
import { makeAuthority } from '../support/certificates.js';
import { runCli } from '../support/cli.js';
import { blocksUnder } from '../support/documented.js';
import { temporaryFolder } from '../support/folder.js';
import { spawnServer } from '../support/process.js';
import { passwordOf, startSecuredServer } from '../support/secured.js';
import { startServer } from '../support/server.js';

/** Runs a command that must succeed, and returns its output. */
async function ok(running: ReturnType<typeof runCli>) {
  const { status, stdout, stderr } = await running;
  expect(status, stderr).toBe(0);
  return stdout;
}

test('"secure" takes a new server to TLS and an administrator, and later commands just work', async () => {
  const server = await startServer();
  const HOME = temporaryFolder();
  const waybill = (args: string, stdin = '') => runCli(args, { env: { HOME }, stdin });
  expect(await ok(waybill(`secure -s ${server.address} --admin root`, 'first password\n'))).toMatch(
    /only "root" administers/,
  );
  expect(await ok(waybill('security status'))).toMatch(
    /You are: +"root" of "local"[^]*TLSv1.3[^]*administer: +the server/,
  );
  expect(statSync(join(HOME, '.config/waybill/contexts.json')).mode & 0o077).toBe(0);
  expect((await server.cli('user list')).stderr).toMatch(/is for administrators of the server. Give a user/);
  expect((await waybill('secure', 'second password\n')).stderr).toMatch(/already secured/);

  const [pem, ca] = [join(HOME, 'billing.pem'), join(HOME, '.config/waybill/default-ca.pem')];
  await ok(waybill(`tls issue billing ${pem} --lifetime 30d`));
  expect((await waybill(`tls issue billing ${pem}`)).stderr).toMatch(/exists/);
  await ok(waybill('acl add monitor --users CN=billing'));
  await ok(
    waybill(`context set billing -s ${server.server.security.status().mutualTlsAddress} --ca ${ca} --cert ${pem}`),
  );
  expect(await ok(waybill('--context billing security status'))).toMatch(
    /"CN=billing" of "CN=Waybill authority[^]*You monitor/,
  );
  expect(await ok(waybill('tls inspect own/server.pem'))).toMatch(/CN=127.0.0.1 +CN=Waybill authority/);
  expect(await ok(waybill('context list --json'))).not.toContain('first password');
  await ok(waybill('context use billing'));
  expect((await waybill('user list')).stderr).toMatch(/not for "CN=billing"/);
  await ok(waybill('context destroy billing'));
  expect((await waybill('--context billing status')).stderr).toMatch(/There is no context "billing"/);
});

test('users and ACLs are managed from the command line', async () => {
  const server = await startSecuredServer();
  const waybill = (args: string, stdin = '') => server.cliAs('admin', args, { stdin });
  await ok(waybill('user create dan --label eu', `${passwordOf('dan')}\r\n`));
  await ok(waybill('user set dan --label us'));
  expect(await ok(server.cliAs('dan', 'security status'))).toMatch(/Your label: +us/);
  expect(await ok(waybill('user list'))).toMatch(/dan +local +us/);
  await ok(waybill('group create shop'));
  await ok(waybill('acl set group shop --users dan CN=Till'));
  expect(await ok(waybill('acl remove group shop --users cn=till'))).toMatch(/Users: +"dan"\n/);
  expect((await waybill('acl remove group shop --users dan')).stderr).toMatch(/would empty the list of users/);
  expect((await server.cliAs('dan', 'acl show group shop')).stderr).toMatch(/for administrators of its Broker/);
  expect(await ok(waybill('acl clear group shop'))).toMatch(/Admits: +every caller/);
  expect((await waybill('acl set admin --users dan')).stderr).toMatch(/would no longer administer/);
  await ok(waybill('user destroy dan'));
  expect((await server.cliAs('dan', 'status')).stderr).toMatch(/password is wrong/);
  expect(await ok(waybill('security login hamburg', 'its password'))).toMatch(/signs in as "hamburg"/);
  expect(await ok(waybill('security login --clear'))).toMatch(/no user of its own/);
});

test('TLS is set, shown, reloaded and turned off from the command line', async () => {
  const server = await startSecuredServer();
  const waybill = (args: string) => server.cliAs('admin', args);
  await ok(waybill('tls set --min-version TLSv1.3 --plain-port off --save-only'));
  expect(await ok(waybill('tls show'))).toMatch(/Plain port: +off \(in force: on\)/);
  expect(await ok(waybill('security reload'))).toMatch(/Plain port: +off\n/);
  expect(await ok(waybill('tls off'))).toMatch(/Plain port: +127.0.0.1:\d+\nTLS port: +off/);
});

test('at a terminal, a password is asked for and a new one is asked for twice', async () => {
  const server = await startSecuredServer();
  const typed = await server.cli('-u alice security status', { terminal: true, stdin: `${passwordOf('alice')}\n` });
  expect(typed).toMatchObject({
    stderr: 'Password of "alice": \n',
    stdout: expect.stringContaining('"alice" of "local"'),
  });
  const mistyped = await server.cliAs('admin', 'user create dan', {
    terminal: true,
    stdin: 'one password\nanother one\n',
  });
  expect(mistyped.stderr).toMatch(/two passwords differ/);
});

test('flags come before the environment and that before the context, whose password goes to no other server', async () => {
  const HOME = temporaryFolder();
  await ok(runCli('context set prod -s prod.example --tls -u alice --save-password', { env: { HOME }, stdin: 'hers' }));
  await ok(runCli('context use prod', { env: { HOME } }));
  const seen = (choices: object, env = {}) => {
    const { target, defaultPort, credentials } = profileOf(choices, { HOME, ...env });
    return [target, defaultPort, credentials.user, credentials.password];
  };
  expect(seen({})).toEqual(['prod.example', 6848, 'alice', 'hers']);
  expect(seen({ server: 'orders@prod.example:6848' })).toEqual(['orders@prod.example:6848', 6848, 'alice', 'hers']);
  expect(seen({ server: 'other.example' })).toEqual(['other.example', 6849, undefined, undefined]);
  expect(seen({}, { WAYBILL_SERVER: 'prod.example,other.example' }).slice(2)).toEqual([undefined, undefined]);
  expect(seen({}, { WAYBILL_USER: 'bob' }).slice(2)).toEqual(['bob', undefined]);
  expect(seen({ user: 'carol' }, { WAYBILL_PASSWORD: 'given' }).slice(2)).toEqual(['carol', 'given']);
  writeFileSync(join(HOME, '.config/waybill/contexts.json'), '{"password": hush}');
  expect(() => seen({})).toThrow(/^\S+ is not a file of contexts. Mend it, or remove it.$/);
});

test('a new password is not sent to another machine without TLS', () => {
  const cli = { profile: () => ({ target: '127.0.0.1,broker.example', credentials: {} }) };
  expect(() => privateService(cli)).toThrow('A password is not sent to broker.example:6849 without TLS.');
});

test('the SDK takes its credentials from the environment', async () => {
  const server = await startSecuredServer();
  for (const [name, value] of Object.entries(await server.envOfCertificate('CN=app'))) vi.stubEnv(name, value);
  onTestFinished(() => void vi.unstubAllEnvs());
  const waybill = connect();
  expect((await waybill.service(SecurityService).getSecurityStatus({})).caller?.identity?.user).toBe('CN=app');
  await waybill.close();
});

test('a container secures itself from mounted files and the documented configuration, and reloads on SIGHUP', async () => {
  const [mounted, authority] = [temporaryFolder(), await makeAuthority()];
  const { certificate, key } = await authority.issue('CN=broker', { hosts: ['127.0.0.1'] });
  const [adl] = blocksUnder('docs/security.md', 'In a container', 'adl');
  const files = { 'tls.crt': certificate, 'tls.key': key, 'ca.crt': authority.certificate, 'site.adl': adl };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(mounted, name), text);
  await ok(runCli(`user create ops --config-dir ${mounted}`, { stdin: 'ops password' }));
  const server = await spawnServer({ args: ['--config-dir', mounted, '--config', join(mounted, 'site.adl')] });
  const env = { WAYBILL_CA: join(mounted, 'ca.crt'), WAYBILL_USER: 'ops', WAYBILL_PASSWORD: 'ops password' };
  const exported = await ok(server.cli('config export --all', { env }));
  expect(exported).toMatch(/security {[^]*plainPortOff = true/);
  expect(await ok(server.cli('config apply - --dry-run --json', { env, stdin: exported }))).toMatch(/"updated":0/);
  const lockOut = await server.cli('config apply -', { env, stdin: 'security { adminAcl { users = { "x" }; } }' });
  expect(lockOut.stderr).toMatch(/would no longer administer/);

  await ok(runCli(`user destroy ops --config-dir ${mounted}`));
  expect(readFileSync(join(mounted, 'users/local.users'), 'utf8')).toBe('');
  server.program.child.kill('SIGHUP');
  await expect.poll(() => server.program.output.stderr).toContain('SECURITY_RELOADED');
  expect((await server.cli('security status', { env })).stderr).toMatch(/password is wrong/);
});

test('recovery is refused on an address that other machines can reach', async () => {
  const { stderr } = await runCli(
    `serve --data ${temporaryFolder()} --recovery --allow-anonymous --listen broker.invalid:0`,
  );
  expect(stderr).toMatch(/--recovery lets anyone in/);
});

test('a caller who brings a certificate to the wrong TLS port is told which port takes it', async () => {
  const server = await startSecuredServer();
  const env = { ...(await server.envOfCertificate('CN=app')), WAYBILL_SERVER: server.status().tlsAddress };
  expect((await runCli('user list', { env })).stderr).toContain('a certificate on the port for mutual TLS');
});

test('a certificate that cannot be written is refused as a bad argument', async () => {
  const server = await startServer();
  const env = { HOME: temporaryFolder() };
  await ok(runCli(`secure -s ${server.address}`, { env, stdin: 'first password' }));
  const { stderr } = await runCli(`tls issue billing ${join(env.HOME, 'missing/billing.pem')}`, { env });
  expect(stderr).toMatch(/Cannot write ".*billing.pem" \(ENOENT\). Name another file/);
});

test('a context keeps no password without its user', async () => {
  const env = { HOME: temporaryFolder() };
  const { stderr } = await runCli('context set prod --save-password', { env, stdin: 'hers' });
  expect(stderr).toContain('--save-password needs --user');
  expect(await ok(runCli('context list --json', { env }))).toBe('');
});

test('names with commas between them are one ACL entry, with a warning', async () => {
  const server = await startSecuredServer();
  const warnings = async (args: string) => (await server.cliAs('admin', args)).stderr;
  expect(await warnings('acl add monitor --users alice,bob')).toContain('"alice,bob" is taken as one name');
  expect(await warnings('acl remove monitor --users alice,bob')).toBe('');
  expect(await warnings('acl add monitor --users CN=billing,O=Shop')).toBe('');
});

test('a server that was restored without its configuration folder is secured anew as documented', async () => {
  const HOME = temporaryFolder();
  const [file, location] = [join(HOME, 'server.backup'), join(HOME, 'data')];
  await ok((await startSecuredServer()).cliAs('admin', ['backup', file]));
  await ok(runCli(['restore', file, '--data', location]));
  const server = await spawnServer({ location, args: ['--recovery'] });
  const [commands] = blocksUnder('docs/operations.md', 'A secured server', 'sh');
  for (const line of commands.replaceAll('127.0.0.1:6849', server.address).trim().split('\n')) {
    await ok(runCli(line.replace(/^waybill | +#.*/g, ''), { env: { HOME }, stdin: 'new password' }));
  }
  expect(await ok(runCli('security status', { env: { HOME } }))).toMatch(/You are: +"admin" of "local"/);
});
