import { expect, test } from 'vitest';
import { ORDER, order, startShop } from '../support/messaging.js';

test('watch traces prints the steps of an event as text, and resumes across a restart', async () => {
  const shop = await startShop();
  await shop.client('billing');
  const tracing = () => expect.poll(() => shop.server.broker.flow.listeners, { timeout: 10_000 }).toHaveLength(1);
  const watch = shop.server.cli('watch traces --kind enqueue --count 2');
  await tracing();
  await shop.publish([order(1, { trackId: 'a\x1b[2J b' })]);
  await expect
    .poll(watch.output)
    .toContain('enqueue         Shop::Order  client=billing receipt=1 track="a\\u001b[2J b"');
  await shop.server.restart();
  await tracing();
  await shop.publish([order(2)]);
  const { status, stdout } = await watch;
  expect(status).toBe(0);
  expect(stdout).toMatch(/receipt=1.*\n-- .* missed: the Broker restarted\.\n.* 1000002 .*receipt=2.*\n$/);
});

test('watch activity prints JSON or text until it is interrupted', async () => {
  const shop = await startShop();
  await shop.client('billing');
  const { json } = await shop.server.cli('watch activity --recent --client billing --count 1 --json');
  expect(json()).toMatchObject([{ client: { action: 'CLIENT_ACTION_CREATED', clientId: 'billing' } }]);
  const watch = shop.server.cli('watch activity --recent');
  await expect
    .poll(watch.output)
    .toMatch(/types +created=Shop::Order,Shop::Refund\n.*\n.*created +client=billing group=desks/);
  watch.interrupt();
  expect((await watch).status).toBe(0);
  expect((await shop.server.cli('watch activity --kind publish')).stderr).toContain(
    'client, client-group, event-type or territory',
  );
});

test('top shows rates, and marks a stalled queue', async () => {
  const shop = await startShop();
  await shop.client('billing');
  await shop.publish([order(1)]);
  const top = shop.server.cli('top billing --interval 100 --count 2');
  await expect.poll(top.output).toContain('1 queue, 0 stalled, 1 event');
  await shop.publish(Array.from({ length: 50 }, () => order(2)));
  shop.clock.advance(100_000);
  expect((await top).stdout).toMatch(/^billing +51 .* 0\.5 +0 +1m40s +0 +STALLED$/m);
});

test('top says when a name or group matches no queue', async () => {
  const { server } = await startShop();
  expect((await server.cli('top biling --count 1')).stderr).toContain('There is no queue named "biling".');
  expect((await server.cli('top --group desk --count 1')).stderr).toContain('no queue in the group "desk"');
  expect((await server.cli('top --count 1')).stderr).toBe('');
});

test('explain answers for each event of a file, and names the line of a bad one', async () => {
  const shop = await startShop();
  await shop.client('oslo', { subscriptions: [{ type: ORDER, filter: 'city = "Oslo"' }] });
  const stdin = '{"city":"Oslo"}\n{"city":"Rome"}\n{"cty":1}\n';
  const { status, stdout, stderr } = await shop.server.cli(`explain ${ORDER}`, { stdin });
  expect(stdout).toContain('The event at line 1 would go to 1 queue.');
  expect(stdout).toMatch(
    /line 2 would be unclaimed[^]*oslo +filtered +Shop::Order +Stopped by city = "Oslo": city is "Rome"/,
  );
  expect([status, stderr]).toEqual([1, expect.stringContaining('line 3')]);
});
