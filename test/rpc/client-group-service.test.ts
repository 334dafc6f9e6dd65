import { expect, test } from 'vitest';
import { ORDER, reason, REFUND, startBilling } from '../support/billing.js';

test('a group is created once, and found by name and by permission', async () => {
  const { groups } = await startBilling();
  const clientGroup = { name: 'Support #1', canPublish: [REFUND], canSubscribe: [ORDER] };
  const created = await groups.createClientGroup({ clientGroup });
  expect((await groups.getClientGroup({ name: 'Support #1' })).clientGroup).toEqual(created.clientGroup);
  await expect(groups.createClientGroup({ clientGroup })).rejects.toMatchObject(reason('GROUP_EXISTS'));
  await expect(groups.createClientGroup({})).rejects.toMatchObject(reason('INVALID_ARGUMENT'));

  const list = async (request: object) => (await groups.listClientGroups(request)).clientGroups.map(({ name }) => name);
  expect(await list({})).toEqual(['Support #1', 'admin', 'billing', 'shops']);
  expect(await list({ canPublish: REFUND })).toEqual(['Support #1', 'shops']);
  expect(await list({ canPublish: REFUND, canSubscribe: ORDER })).toEqual(['Support #1']);
  expect(await list({ names: ['shops', 'missing'] })).toEqual(['shops']);
  await expect(list({ canSubscribe: 'Missing' })).rejects.toMatchObject(reason('EVENT_TYPE_NOT_FOUND'));
});

test("a change of a group's settings applies to its clients at once", async () => {
  const { groups, publish } = await startBilling();
  const clientGroup = { name: 'billing', queueLimit: { maxLength: 1n } };
  await groups.updateClientGroup({ clientGroup, updateMask: { paths: ['queue_limit.max_length'] } });
  await publish(ORDER, { id: 1 });
  await expect(publish(ORDER, { id: 2 })).rejects.toMatchObject(reason('QUEUE_FULL'));

  await groups.updateClientGroup({ clientGroup: { name: 'shops' }, remove: { canPublish: [REFUND] } });
  await expect(publish(REFUND, { id: 1 })).rejects.toMatchObject(reason('TYPE_NOT_PERMITTED'));
  await groups.updateClientGroup({ clientGroup: { name: 'shops' }, add: { canPublish: [REFUND] } });
  await publish(REFUND, { id: 1 });
});

test('a refused update keeps the old lists', async () => {
  const { groups } = await startBilling();
  const update = (canSubscribe: string[], paths = ['can_subscribe']) =>
    groups.updateClientGroup({ clientGroup: { name: 'billing', canSubscribe }, updateMask: { paths } });
  await expect(update([ORDER, 'Missing'])).rejects.toMatchObject(reason('EVENT_TYPE_NOT_FOUND'));
  await expect(update([REFUND])).rejects.toMatchObject(reason('HAS_DEPENDENTS'));
  await expect(update([], ['life_cycle'])).rejects.toMatchObject(reason('INVALID_ARGUMENT'));
  await expect(update([], [])).rejects.toMatchObject(reason('INVALID_ARGUMENT'));
  expect((await groups.getClientGroup({ name: 'billing' })).clientGroup?.canSubscribe).toEqual([ORDER, REFUND]);
});

test('destroying a group by force destroys its clients and ends their sessions', async () => {
  const { groups, clients, sessions, events } = await startBilling();
  const { session } = await sessions.openSession({ clientId: 'invoices' });
  await expect(groups.deleteClientGroup({ name: 'billing' })).rejects.toMatchObject(reason('HAS_DEPENDENTS'));
  expect((await groups.deleteClientGroup({ name: 'billing', force: true })).deletedClients).toBe(1);

  expect((await clients.listClients({})).clients).toEqual([]);
  await expect(events.receive({ session })).rejects.toMatchObject(reason('SESSION_NOT_FOUND'));
  await expect(groups.deleteClientGroup({ name: 'billing' })).rejects.toMatchObject(reason('GROUP_NOT_FOUND'));
  await expect(groups.deleteClientGroup({ name: 'admin' })).rejects.toMatchObject(reason('SYSTEM_DEFINED'));
});
