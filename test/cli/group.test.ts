import { expect, test } from 'vitest';
import { ORDER, REFUND, startBilling } from '../support/billing.js';

test('a group is created, changed a setting at a time, and destroyed', async () => {
  const { cli } = (await startBilling()).server;
  await cli(`group create audit --storage Volatile --can-subscribe ${ORDER},${REFUND} --backoff 2s --max-bytes 1MiB`);
  await cli('group set audit --max-deliveries 3 --dead-letter-client failed');
  await cli(`group add audit --log-acknowledge ${ORDER}`);
  await cli(`group remove audit --can-subscribe ${REFUND}`);
  expect((await cli('group show audit --json')).json()).toMatchObject([
    {
      storageType: 'STORAGE_TYPE_VOLATILE',
      canSubscribe: [ORDER],
      logAcknowledge: [ORDER],
      retry: { backoff: '2s', maxDeliveries: 3 },
      queueLimit: { maxBytes: '1048576' },
    },
  ]);
  await cli(['group', 'set', 'audit', '--log-acknowledge', '']);
  expect((await cli('group show audit')).stdout).toMatch(/Log on acknowledge: +-\nBack-off: +2s/);
  expect((await cli(`group list --can-subscribe ${ORDER}`)).stdout).toMatch(
    /^audit +explicit-destroy +volatile +0 +1 .*\nbilling/m,
  );
  expect((await cli('group stats billing')).stdout).toMatch(/Clients: +1\n/);

  expect((await cli('group add audit')).stderr).toContain('Nothing to change');
  expect((await cli('group destroy billing')).stderr).toContain('has the client "invoices"');
  expect((await cli('group destroy billing --force')).stdout).toContain('and its 1 client');
});

test('naming a dead-letter client that does not exist is allowed, with a warning', async () => {
  const { cli } = (await startBilling()).server;
  const warned = { status: 0, stderr: expect.stringContaining('warning: There is no client "faild"') };
  expect(await cli('group create audit --dead-letter-client faild')).toMatchObject(warned);
  expect(await cli('group set billing --dead-letter-client faild')).toMatchObject(warned);
  expect(await cli('group set audit --dead-letter-client invoices')).toMatchObject({ status: 0, stderr: '' });
});
