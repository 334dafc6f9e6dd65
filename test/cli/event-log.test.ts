import { expect, test } from 'vitest';
import { ORDER, startBilling } from '../support/billing.js';

test('the event log is turned on, read and trimmed', async () => {
  const { server, publish } = await startBilling();
  const { cli } = server;
  await cli(`group add shops --log-publish ${ORDER}`);
  await cli('event-log on');
  await publish(ORDER, { id: 1 }, { id: 2 }, { id: 3 });
  await cli('event-log off');

  const listed = (await cli('event-log list --from 1 --count 1')).json();
  expect(listed).toMatchObject([{ number: '2', action: 'publish', type: ORDER, fields: { id: 2 } }]);
  expect((await cli('event-log delete 1')).stdout).toBe('Deleted 1 entry.\n');
  expect((await cli('event-log show')).stdout).toMatch(/Logging: +off\nEntries: +2\n/);
  expect((await cli('event-log delete all --json')).json()).toEqual([{ deleted: '2' }]);
});
