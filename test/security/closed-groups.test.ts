import { PassThrough } from 'node:stream';
import { expect, test } from 'vitest';
import { BrokerService } from '../../gen/ts/waybill/v1/broker_service_pb.js';
import { ClientGroupService } from '../../gen/ts/waybill/v1/client_group_service_pb.js';
import { SessionService } from '../../gen/ts/waybill/v1/session_service_pb.js';
import { temporaryFolder } from '../support/folder.js';
import { startServer } from '../support/server.js';
import { holdSession, startSite, statusOn } from './fixture.js';

test('with closed groups, one without an ACL admits only administrators, and the sessions of others end', async () => {
  const { server, issuer, connect, run } = await startSite();
  await run('acl set group admin --users bob');
  const callers = {
    anonymous: server.channel,
    alice: server.as('alice'),
    monitor: server.as('monitor'),
    token: connect({ token: await issuer.token('kim') }),
  };
  const held = await Promise.all(Object.values(callers).map((channel) => holdSession(channel)));
  await holdSession(server.as('bob'));

  await run('security set --closed-groups on');
  const refusal = { message: expect.stringContaining('has no ACL, so on this server it is for administrators') };
  for (const { ended } of held) expect(await ended).toMatchObject(refusal);
  expect(server.broker.sessions.size).toBe(1);
  for (const channel of Object.values(callers)) await expect(holdSession(channel)).rejects.toMatchObject(refusal);
  await expect(callers.alice.service(ClientGroupService).getClientGroup({ name: 'shop' })).rejects.toThrow(
    'may not see',
  );
  await holdSession(server.as('admin'));
  expect((await run('acl show group shop')).stdout).toContain('only administrators');

  await run('acl set group shop --users alice');
  await server.restart();
  await holdSession(server.as('alice'));
  await run('acl clear group shop');
  await expect(holdSession(server.as('alice'))).rejects.toMatchObject(refusal);
});

test('an ACL of claimed groups alone closes a group to all others', async () => {
  const { server, issuer, connect, run } = await startSite();
  const claiming = async (...groups: string[]) => connect({ token: await issuer.token('kim', { claims: { groups } }) });
  await run('acl set group shop --claimed-groups billing');
  await run('acl add group shop --claimed-groups depot');
  const { ended } = await holdSession(await claiming('billing'));
  for (const channel of [await claiming('staff'), server.as('alice'), server.channel])
    await expect(channel.service(SessionService).openSession({ group: 'shop' })).rejects.toThrow(
      'for those on its ACL',
    );

  expect((await run('acl remove group shop --claimed-groups billing')).stdout).toBe(
    'Claimed groups:  "depot"\nAuthenticators:  any\n',
  );
  expect(await ended).toMatchObject({ reason: 'PERMISSION_DENIED' });
  expect((await server.cliAs('admin', 'acl remove group shop --claimed-groups depot')).stderr).toContain(
    'restricts nobody',
  );
  expect((await run('config export')).stdout).toMatch(/claimedGroups = \{\s*"depot"/);
});

test('the status and the log name each open group, until groups are closed', async () => {
  const { server, admin, run, logged } = await startSite();
  const warned = () => logged('GROUP_OPEN').map((text) => /ACL: (.*)\. Give/.exec(text)![1]);
  await admin.service(BrokerService).createBroker({ name: 'second' });
  await admin.service(ClientGroupService).createClientGroup({ broker: 'second', clientGroup: { name: 'depot' } });
  await admin
    .service(ClientGroupService)
    .createClientGroup({ clientGroup: { name: 'shut', acl: { users: ['alice'] } } });
  await run('group set shop --description changed');
  await run('acl clear group shut');
  expect(warned()).toEqual(['"shop"', '"depot"', '"shut"']);
  expect((await run('security status')).stdout).toMatch(/Open in default: +"shop", "shut"\nOpen in second: +"depot"\n/);
  expect((await statusOn(server.as('monitor'))).openGroups).toHaveLength(2);
  expect((await statusOn(server.as('alice'))).openGroups).toEqual([]);

  await server.restart();
  expect(warned().slice(3).sort()).toEqual(['"depot"', '"shop", "shut"']);
  await run('security set --closed-groups on');
  await run('group create later');
  await server.restart();
  expect(warned()).toHaveLength(5);
  expect((await run('security status')).stdout).not.toContain('Open in');
});

test.each([
  ['a script', [], undefined, false],
  ['a script with the flag', ['--closed-groups'], undefined, true],
  ['a terminal, by default', [], '\n', true],
  ['a terminal, after an answer that is none', [], 'what\nno\n', false],
  ['a terminal with the flag off', ['--closed-groups', 'off'], '', false],
  ['a terminal with --yes', ['--yes'], '', false],
])('"waybill secure" from %s', async (_, flags, answer, closed) => {
  const server = await startServer();
  await server.cli('group create shop');
  const stdin = new PassThrough();
  const running = server.cli(['secure', ...flags], {
    stdin,
    terminal: answer !== undefined,
    env: { HOME: temporaryFolder() },
  });
  stdin.write('a-long-password\na-long-password\n');
  if (answer) {
    await expect.poll(() => running.errors()).toContain('admit only administrators? [Y/n]');
    stdin.write(answer);
  }
  const { status, stdout, stderr } = await running;
  expect(status, stderr).toBe(0);
  expect(server.server.security.saved.closedGroups).toBe(closed);
  expect(stdout).toContain(closed ? 'admits only administrators' : 'admits every caller');
  expect(stderr.includes('groups without an ACL: "shop"')).toBe(!closed);
  expect(server.logged.some(({ code }) => code === 'GROUP_OPEN')).toBe(!closed);
});
