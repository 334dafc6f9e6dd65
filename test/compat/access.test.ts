// Tokens, closed groups, overlaps and masks, beside the real 0.1.0.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { temporaryFolder } from '../support/folder.js';
import { startIssuer } from '../support/issuer.js';
import { cli, load, type RunningServer, startServer, startTerritory, tryCli } from './fixture.js';
import { type Build, release, TODAY } from './releases.js';

const FIRST = release('0.1.0');

const attempt = (server: RunningServer, line: string, stdin = '', build = TODAY) =>
  tryCli(build, `--server ${server.address} ${line}`, stdin);

const changesOf = (server: RunningServer, build: Build) =>
  server.connect(build).service(load(build, 'waybill/gen/waybill/v1/change_service_pb').ChangeService);

test('a 0.1.0 server is never sent what it would silently leave out', async () => {
  const server = await startServer(FIRST);
  await server.cli('user create alice', { stdin: 'the-first-password\n' });
  const lines = [
    'acl set group desks --claimed-groups staff',
    'issuer create corp --url corp --audience waybill --keys-file keys.json',
    'security set --closed-groups on',
    'user set alice --new-password --overlap 1h',
  ];
  for (const line of lines)
    expect((await attempt(server, line, 'the-second-password\n')).stderr, line).toContain('lacks');
  const masked = { clientGroups: [{ name: 'desks' }], clientGroupMask: { paths: ['description'] } };
  await expect(changesOf(server, TODAY).changeDefinitions(masked)).rejects.toMatchObject({
    reason: 'UNSUPPORTED',
  });

  for (const line of ['acl set group desks --users alice', 'user set alice --new-password', 'security status'])
    await server.cli(line, { using: TODAY, stdin: 'the-second-password\n' });
});

test('a 0.1.0 program that defines a group again does not open it to all', async () => {
  const server = await startServer(TODAY);
  await server.cli('acl set group desks --claimed-groups staff');
  const changes = changesOf(server, FIRST);
  for (const acl of [undefined, {}, { users: ['alice'] }]) {
    await changes.changeDefinitions({ clientGroups: [{ name: 'desks', acl }], force: true });
    expect((await server.cli('acl show group desks --json')).json()).toMatchObject([{ claimedGroups: ['staff'] }]);
  }
  await server.cli('acl add group desks --users bob', { using: FIRST });
  expect((await server.cli('acl show group desks --json')).json()).toMatchObject([
    { users: ['alice', 'bob'], claimedGroups: ['staff'] },
  ]);
});

test('claimed groups are refused while a 0.1.0 member would take them for no ACL', async () => {
  const { paris, rome } = await startTerritory(TODAY, FIRST);
  for (const whose of ['group desks', 'territory'])
    expect((await attempt(paris, `acl set ${whose} --claimed-groups staff`)).stderr).toContain('"Rome" lacks');
  await rome.cli('territory leave');
  await paris.cli('acl set group desks --claimed-groups staff');
});

test.each(['claimed groups', 'closed groups', 'an issuer'])('0.1.0 refuses data that has %s', async (what) => {
  const server = await startServer(TODAY);
  if (what === 'claimed groups') await server.cli('acl set group desks --claimed-groups staff');
  else if (what === 'closed groups') await server.cli('security set --closed-groups on');
  else await server.cli(`issuer create corp --url ${(await startIssuer()).url} --audience waybill`);
  await expect(server.restartAs(FIRST)).rejects.toThrow('has format 2');
});

test('0.1.0 opens a server that has had an overlap and a revocation, and takes only the new password', async () => {
  const server = await startServer(TODAY);
  await server.cli('user create alice', { stdin: 'the-first-password\n' });
  await server.cli('user set alice --new-password --overlap 1h', { stdin: 'the-second-password\n' });
  await server.cli('group set desks --dead-letter-client morgue');
  await server.cli('publish Shop::Order --group tills', { stdin: '{"id": 1}' });
  await server.cli('group remove desks --can-subscribe Shop::Order --force');

  await server.restartAs(FIRST);
  expect((await server.cli('queue browse morgue --json')).json()).toHaveLength(1);
  const file = join(temporaryFolder(), 'password');
  for (const [password, status] of [
    ['the-first-password', 1],
    ['the-second-password', 0],
  ] as const) {
    writeFileSync(file, password);
    expect(await attempt(server, `--user alice --password-file ${file} security status`, '', FIRST)).toMatchObject({
      status,
    });
  }
  await server.stop();
  await cli(FIRST, ['store', 'check', '--data', server.location]);
});
