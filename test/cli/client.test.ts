import { expect, test } from 'vitest';
import { ORDER, REFUND, startBilling } from '../support/billing.js';

test('a client is created, subscribed, changed, listed and destroyed', async () => {
  const { server, publish } = await startBilling();
  const { cli } = server;
  await cli('client create workers --group billing --shared --ordering by-publisher');
  const subscribe = ['client', 'subscribe', 'workers', ORDER, '--filter', 'total > 10', '--subscription-id', '4'];
  expect((await cli(subscribe)).stdout).toContain('is now subscribed');
  expect((await cli(subscribe)).stdout).toContain('is already subscribed');
  expect((await cli('client subscriptions workers')).stdout).toMatch(/Shop::Order +4 +total > 10/);
  await publish(ORDER, { total: 5 }, { total: 50 });

  await cli('client set workers --share-limit 3 --last-sequence 12 --infoset -', { stdin: '{"a": 1}' });
  expect((await cli('client show workers')).stdout).toMatch(
    /Share limit: +3\nOrdering: +by-publisher[^]*Last sequence: +12/,
  );
  expect((await cli('client infoset workers')).json()).toEqual([{ a: 1 }]);
  expect((await cli('client list --json')).json()).toMatchObject([
    { id: 'invoices', queueLength: '2' },
    { id: 'workers', group: 'billing', subscriptions: 1, queueLength: '1' },
  ]);

  expect((await cli(`client unsubscribe workers ${ORDER}`)).stderr).toContain(
    'It has a subscription to "Shop::Order" with filter',
  );
  expect((await cli(`client unsubscribe invoices ${ORDER} ${REFUND} --if-exists --json`)).json()).toEqual([
    { removed: 1 },
  ]);
  const declined = await cli('client destroy workers', { terminal: true, stdin: 'n\n' });
  expect(declined).toMatchObject({ status: 1, stderr: expect.stringContaining('and its 1 queued event?') });
  expect((await cli('client destroy workers --yes', { terminal: true })).status).toBe(0);
  expect((await cli('client show workers')).stderr).toContain('There is no client "workers"');
});

test("a client's sessions and queue are shown, ended and cleared", async () => {
  const { server, clock, sessions, publish } = await startBilling();
  await publish(ORDER, { id: 1 });
  clock.advance(90_000);
  const { sessionId } = await sessions.openSession({ clientId: 'invoices' });
  expect((await server.cli('client stats')).stdout).toMatch(/^invoices +1 .* 1m30s +stalled$/m);
  expect((await server.cli('client sessions invoices')).stdout).toMatch(new RegExp(`${sessionId} +127.0.0.1:`));

  expect((await server.cli(`client disconnect invoices --session ${sessionId}`)).stdout).toBe('Ended 1 session.\n');
  expect((await server.cli('client clear invoices')).stdout).toBe('Discarded 1 event.\n');
  expect((await server.cli('client stats invoices')).stdout).toMatch(/Queue: +0 events[^]*Peak: +1, at/);
});

test('a last sequence number that is too large leaves the other settings as they were', async () => {
  const { cli } = (await startBilling()).server;
  const { stderr } = await cli(`client set invoices --app-name changed --last-sequence ${2 ** 53}`);
  expect(stderr).toContain(String(Number.MAX_SAFE_INTEGER));
  expect((await cli('client show invoices --json')).json()).toMatchObject([{ appName: '' }]);
});
