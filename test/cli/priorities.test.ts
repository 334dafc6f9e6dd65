import { expect, test } from 'vitest';
import { openShop, ORDER } from '../support/shop.js';

test('priorities are turned on, given, counted and exported from the command line', async () => {
  const { cli } = (await openShop()).server;
  await cli('group set shop --priorities on');
  await cli(`publish ${ORDER} --group shop`, { stdin: '{"n": 1}' });
  await cli(`publish ${ORDER} --group shop --priority 9`, { stdin: '{"n": 2}' });
  await cli(`queue insert billing ${ORDER} - --priority 7`, { stdin: '{"n": 3}' });
  expect((await cli(`publish ${ORDER} --group shop --priority 10`)).stderr).toMatch(/--priority.*9/);
  expect((await cli('group show shop')).stdout).toMatch(/Priorities: +yes/);
  expect((await cli('client stats billing')).stdout).toMatch(/By priority: +1 at 9, 1 at 7, 1 at 4\n/);
  expect((await cli('receive billing --count 3')).json()).toMatchObject([2, 3, 1].map((n) => ({ fields: { n } })));

  const exported = (await cli('config export')).stdout;
  expect(exported).toContain('priorities = true;');
  await cli('group set shop --priorities off');
  expect((await cli('config export')).stdout).not.toContain('priorities');
  await cli('config apply -', { stdin: exported });
  expect((await cli('config export')).stdout).toBe(exported);
  await cli('config apply -', { stdin: exported.replace('priorities = true', 'priorities = false') });
  const again = await cli('config apply - --dry-run', {
    stdin: exported.replace('priorities = true', 'priorities = false'),
  });
  expect(again.stdout + again.stderr).toContain('Nothing to change');
});

test("browsing shows an event's last reason", async () => {
  const { server, waybill, order } = await openShop();
  await order(1);
  const [event] = await (await waybill.openClient({ id: 'billing' })).receive();
  await event.giveBack({ reason: 'No such customer.' });
  expect((await server.cli('queue browse billing')).json()).toMatchObject([
    { envelope: { failures: 1, failureReason: 'No such customer.' } },
  ]);
});
