import { expect, test } from 'vitest';
import { FakeClock } from '../support/fake-clock.js';
import { openShop, ORDER } from '../support/shop.js';

test('events are scheduled, listed and cancelled from the command line', async () => {
  const clock = new FakeClock();
  const { server } = await openShop({}, { clock });
  const publish = (flags: string, stdin = '{"n": 1}') =>
    server.cli(`publish ${ORDER} --group shop ${flags}`, { stdin });
  expect((await publish('--delay 2h')).stdout).toMatch(/^Published 1 event .*\n1 scheduled, with the id \S+-\d+\.\n$/);
  const [soon] = (await publish('--at 2030-01-01T01:00Z --json', '{"n": 2}\n{"n": 3}')).json();
  expect(soon).toMatchObject({ scheduled: 2, queued: 0 });
  expect((await publish('--at tomorrow')).stderr).toContain('Give a date');
  expect((await publish('--at 1h --delay 1h')).stderr).toContain('cannot be used with');
  expect((await publish('--delay 400d')).stderr).toContain('up to 366 days ahead');

  expect((await server.cli('schedule show')).stdout).toMatch(/Events: +3\n/);
  expect((await server.cli('schedule list --count 2')).json()).toMatchObject([
    { type: ORDER, fields: { n: 2 }, envelope: { eventId: soon.firstEventId, deliverTime: '2030-01-01T01:00:00Z' } },
    { fields: { n: 3 }, envelope: { group: 'shop' } },
  ]);
  const cancel = () => server.cli(`schedule cancel ${soon.firstEventId} --group shop`);
  expect((await cancel()).stdout).toBe('Cancelled 1 event.\n');
  expect(await cancel()).toMatchObject({ status: 1, stderr: expect.stringContaining('Not in the schedule') });
  clock.advance(2 * 3_600_000);
  expect((await server.cli('receive billing --count 2')).json()).toMatchObject([
    { fields: { n: 3 } },
    { fields: { n: 1 } },
  ]);
});

test('a field gives each event its idempotency key, and the window is set by a flag or a file', async () => {
  const { cli } = (await openShop()).server;
  const publish = (stdin: string, field = 'n') =>
    cli(`publish ${ORDER} --group shop --idempotency-field ${field}`, { stdin });
  await publish('{"n": 1}\n{"n": 0}');
  expect((await publish('{"n": 0}\n{"n": 2}\n{"n": 1}')).stdout).toContain(
    '2 duplicates, not queued again: the idempotency key was used before.',
  );
  expect((await publish('{"n": 3}', 'note')).stderr).toContain(
    'line 1: The event has no value for --idempotency-field',
  );
  expect((await publish('{"n": 3}', 'nope')).stderr).toContain('--idempotency-field names "nope"');
  expect((await cli('queue browse billing')).json().map(({ envelope }) => envelope.idempotencyKey)).toEqual([
    '1',
    '0',
    '2',
  ]);

  expect((await cli('group set shop --idempotency-window 8d')).stderr).toContain('idempotency_window must be');
  await cli('group set shop --idempotency-window 2d');
  const exported = (await cli('config export')).stdout;
  expect(exported).toMatch(/idempotencyWindow = 2 ?d\w*;/);
  await cli('group set shop --idempotency-window 0');
  expect((await cli('config export')).stdout).not.toContain('idempotencyWindow');
  await cli('config apply -', { stdin: exported });
  expect((await cli('group show shop')).stdout).toMatch(/Idempotency window: +2d/);
});
