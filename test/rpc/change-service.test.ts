import { expect, test } from 'vitest';
import { ChangeService } from '../../gen/ts/waybill/v1/change_service_pb.js';
import { StorageType } from '../../gen/ts/waybill/v1/common_pb.js';
import { ResourceKind } from '../../gen/ts/waybill/v1/conflict_pb.js';
import { LIMITS } from '../../src/base/limits.js';
import { ORDER, reason, REFUND, startBilling } from '../support/billing.js';
import { field } from '../support/event-types.js';
import { startServer } from '../support/server.js';

test('a change with conflicts lists them all and changes nothing, and force overrides only dependencies', async () => {
  const { changes, types, groups } = await startBilling();
  const sound = {
    deleteEventTypes: [REFUND, 'Missing'],
    deleteClientGroups: ['billing'],
    eventTypes: [{ name: 'New' }],
  };
  const faulty = { ...sound, clientGroups: [{ name: 'readers', canSubscribe: ['Typo'] }], force: true };

  const report = await changes.changeDefinitions(faulty);
  expect(report).toMatchObject({ accepted: false, conflictCount: 3 });
  expect(report.conflicts).toMatchObject([
    {
      kind: ResourceKind.CLIENT_GROUP,
      name: 'readers',
      destroying: false,
      reason: 'EVENT_TYPE_NOT_FOUND',
      forceable: false,
    },
    { kind: ResourceKind.CLIENT_GROUP, name: 'billing', destroying: true, reason: 'HAS_DEPENDENTS', forceable: true },
    { kind: ResourceKind.EVENT_TYPE, name: REFUND, destroying: true, metadata: { group: 'shops' }, forceable: true },
  ]);
  expect((await changes.changeDefinitions(sound)).accepted).toBe(false);
  expect((await changes.changeDefinitions({ ...sound, force: true, dryRun: true })).accepted).toBe(true);
  await expect(types.getEventType({ name: 'New' })).rejects.toMatchObject(reason('EVENT_TYPE_NOT_FOUND'));

  expect(await changes.changeDefinitions({ ...sound, force: true })).toMatchObject({
    accepted: true,
    conflictCount: 2,
  });
  expect((await types.listEventTypes({ names: ['New', REFUND] })).eventTypes).toMatchObject([{ name: 'New' }]);
  expect((await groups.getClientGroup({ name: 'shops' })).clientGroup?.canPublish).toEqual([ORDER]);
});

test('a type and a group can be destroyed and made anew in one change, and events flow afterwards', async () => {
  const { changes, clients, publish, drain } = await startBilling();
  const { accepted } = await changes.changeDefinitions({
    deleteEventTypes: [ORDER],
    deleteClientGroups: ['billing'],
    eventTypes: [{ name: ORDER }],
    clientGroups: [{ name: 'billing', storageType: StorageType.VOLATILE, canSubscribe: [ORDER] }],
    force: true,
  });
  expect(accepted).toBe(true);
  await clients.createClient({ client: { id: 'invoices', group: 'billing', subscriptions: [{ type: ORDER }] } });
  await publish(ORDER, {});
  expect(await drain()).toEqual([{}]);
});

test('a group that is replaced without an ACL keeps the one that it has', async () => {
  const { changes, groups } = await startBilling();
  const aclAfter = async (acl: object | undefined) => {
    await changes.changeDefinitions({ clientGroups: [{ name: 'guarded', acl }] });
    return (await groups.getClientGroup({ name: 'guarded' })).clientGroup?.acl?.users;
  };
  expect([await aclAfter({ users: ['ada'] }), await aclAfter(undefined), await aclAfter({})]).toEqual([
    ['ada'],
    ['ada'],
    undefined,
  ]);
});

test('one session at a time holds the change lock, until it releases it or ends', async () => {
  const { changes, sessions, clock } = await startBilling();
  const ada = await sessions.openSession({ clientId: 'ada', group: 'admin', idleTimeout: { seconds: 3600n } });
  const bob = await sessions.openSession({ clientId: 'bob', group: 'admin' });
  const acquire = ({ session }) => changes.acquireChangeLock({ session });

  expect([(await acquire(ada)).acquired, (await acquire(ada)).acquired]).toEqual([true, true]);
  expect(await acquire(bob)).toMatchObject({ acquired: false, lock: { clientId: 'ada', sessionId: ada.sessionId } });
  await expect(changes.releaseChangeLock({ session: bob.session })).rejects.toMatchObject(reason('LOCK_NOT_HELD'));
  await changes.releaseChangeLock({ session: ada.session });

  await acquire(bob);
  await sessions.closeSession({ session: ada.session });
  expect((await changes.getChangeLock({})).lock?.clientId).toBe('bob');
  clock.advance(LIMITS.sessionIdleMs);
  expect((await changes.getChangeLock({})).lock).toBeUndefined();
});

test('a mask changes only what it names in the types and groups that exist, and no mask replaces them whole', async () => {
  const server = await startServer();
  const { changeDefinitions } = server.service(ChangeService);
  const { catalog } = server.broker;
  const settings = { canPublish: ['Note'], encryptionRequired: true };
  const acl = { users: ['alice'], claimedGroups: ['staff'] };
  await changeDefinitions({
    eventTypes: [{ name: 'Note', fields: [field('int n')], timeToLive: { seconds: 60n } }],
    clientGroups: [{ name: 'shop', ...settings, acl }],
  });

  const mask = { paths: ['description'] };
  await changeDefinitions({
    eventTypes: ['Note', 'New'].map((name) => ({ name, description: 'masked', fields: [field('int m')] })),
    clientGroups: [
      { name: 'shop', description: 'masked' },
      { name: 'new', canPublish: ['New'] },
    ],
    eventTypeMask: mask,
    clientGroupMask: mask,
  });
  expect(catalog.type('Note')!.record).toMatchObject({
    description: 'masked',
    fields: [{ name: 'n' }],
    timeToLive: { seconds: 60n },
  });
  expect(catalog.group('shop')).toMatchObject({ description: 'masked', ...settings, acl });
  expect([catalog.type('New')!.record.fields[0].name, catalog.group('new')!.canPublish]).toEqual(['m', ['New']]);
  const unknown = changeDefinitions({ clientGroups: [{ name: 'shop' }], clientGroupMask: { paths: ['colour'] } });
  await expect(unknown).rejects.toMatchObject({ metadata: { field: 'client_group_mask' } });

  await changeDefinitions({ clientGroups: [{ name: 'shop', description: 'whole' }] });
  expect(catalog.group('shop')).toMatchObject({ description: 'whole', canPublish: [], encryptionRequired: false, acl });
});
