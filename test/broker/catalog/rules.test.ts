import { create } from '@bufbuild/protobuf';
import { describe, expect, test } from 'vitest';
import { LifeCycle, Overflow } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import { Ordering } from '../../../gen/ts/waybill/v1/client_pb.js';
import { AclSchema, StorageType } from '../../../gen/ts/waybill/v1/common_pb.js';
import { subscribe } from '../../../src/broker/catalog/client-edits.js';
import { LIMITS } from '../../../src/base/limits.js';
import { openCatalog, openShop, ORDER, REFUND, subscription, typeOf } from './fixture.js';

test('zero values are replaced by the defaults that they stand for', async () => {
  const { catalog } = await openShop();
  await catalog.change((draft) => {
    draft.putGroup({ name: 'g', canPublish: [REFUND, ORDER, REFUND], retry: { backoff: {} }, queueLimit: {}, acl: {} });
    draft.putGroup({ name: 'limited', queueLimit: { maxLength: 5n } });
    draft.putClient({ id: 'shared', group: 'g', shared: true, owner: {}, infoset: {} });
  });
  expect(catalog.group('g')).toMatchObject({
    lifeCycle: LifeCycle.EXPLICIT_DESTROY,
    storageType: StorageType.GUARANTEED,
    canPublish: [ORDER, REFUND],
    retry: undefined,
    queueLimit: undefined,
    acl: undefined,
  });
  expect(catalog.group('limited')?.queueLimit?.overflow).toBe(Overflow.REFUSE);
  expect(catalog.client('invoices')).toMatchObject({ shareLimit: 1, ordering: Ordering.BY_KEY, temporary: false });
  expect(catalog.client('shared')).toMatchObject({ shareLimit: -1, owner: undefined, infoset: undefined });
});

test('every malformed record is refused with its own reason, all in one report', async () => {
  const { catalog } = await openShop();
  const client = (id: string, rest: object) => (draft) => draft.putClient({ id, group: 'billing', ...rest });
  const group = (name: string, rest: object) => (draft) => draft.putGroup({ name, ...rest });
  const subscriber = (id: string, type: string, filter = '') => client(id, { subscriptions: [{ type, filter }] });
  const tooMany = Array.from({ length: LIMITS.subscriptionsPerClient + 1 }, (_, n) => subscription(ORDER, `id = ${n}`));
  const tooLong = tooMany
    .slice(0, 200)
    .map(({ type, filter }) => subscription(type, filter.padEnd(LIMITS.filterBytes)));
  const cases = [
    ['1st', 'INVALID_NAME', (draft) => draft.putType({ name: '1st' })],
    ['Broker::Mine', 'SYSTEM_DEFINED', (draft) => draft.putType({ name: 'Broker::Mine' })],
    ['a/b', 'INVALID_NAME', group('a/b', {})],
    ['wordy', 'LIMIT_EXCEEDED', group('wordy', { description: 'x'.repeat(LIMITS.descriptionBytes + 1) })],
    ['enum', 'INVALID_ARGUMENT', group('enum', { lifeCycle: 9 })],
    ['retries', 'INVALID_ARGUMENT', group('retries', { retry: { maxDeliveries: 3 } })],
    ['waits', 'INVALID_ARGUMENT', group('waits', { retry: { backoff: { seconds: 9n }, maxBackoff: { seconds: 1n } } })],
    ['spills', 'INVALID_ARGUMENT', group('spills', { queueLimit: { overflow: Overflow.DEAD_LETTER_OLDEST } })],
    ['acl', 'INVALID_ACL', group('acl', { acl: { users: [' '] } })],
    ['lists', 'EVENT_TYPE_NOT_FOUND', group('lists', { logPublish: ['Shop::Nothing'] })],
    ['#x', 'INVALID_NAME', client('#x', {})],
    ['orphan', 'GROUP_NOT_FOUND', client('orphan', { group: 'nobody' })],
    ['app', 'INVALID_NAME', client('app', { appName: 'a\nb' })],
    ['unshared', 'INVALID_ARGUMENT', client('unshared', { shareLimit: 2 })],
    ['negative', 'INVALID_ARGUMENT', client('negative', { shared: true, shareLimit: -2 })],
    ['bulky', 'LIMIT_EXCEEDED', client('bulky', { infoset: { text: 'x'.repeat(LIMITS.infosetBytes) } })],
    ['greedy', 'LIMIT_EXCEEDED', client('greedy', { subscriptions: tooMany })],
    ['verbose', 'LIMIT_EXCEEDED', client('verbose', { subscriptions: tooLong })],
    ['unknown', 'EVENT_TYPE_NOT_FOUND', subscriber('unknown', 'Shop::Nothing')],
    ['mistyped', 'INVALID_FILTER', subscriber('mistyped', ORDER, 'total = "x"')],
    ['wild', 'INVALID_FILTER', subscriber('wild', 'Shop::*', 'total > 1')],
    ['wilder', 'INVALID_NAME', subscriber('wilder', 'Sh*')],
    ['system', 'SYSTEM_DEFINED', subscriber('system', 'Broker::*')],
    ['nosy', 'TYPE_NOT_PERMITTED', client('nosy', { group: 'admin', subscriptions: [{ type: ORDER }] })],
  ] as const;

  const { refused, conflicts } = await catalog.attempt((draft) => cases.forEach(([, , put]) => put(draft)), {
    force: true,
  });
  expect(refused).toBe(true);
  expect(conflicts.map(({ name, reason }) => [name, reason])).toEqual(cases.map(([name, reason]) => [name, reason]));
  for (const { name, message } of conflicts) expect(message).toContain(name);
  expect(catalog.counts).toEqual({ types: 2, groups: 2, clients: 1 });
});

test('settings that are fixed at creation cannot change, even by force', async () => {
  const { catalog } = await openShop();
  const { conflicts, refused } = await catalog.attempt(
    (draft) => draft.putGroup({ ...draft.requireGroup('billing'), storageType: StorageType.VOLATILE }),
    { force: true },
  );
  expect([refused, conflicts[0].reason, conflicts[0].metadata.field]).toEqual([
    true,
    'INCOMPATIBLE_CHANGE',
    'storage_type',
  ]);
  for (const change of [{ group: 'admin' }, { shared: true }, { ordering: Ordering.NONE }]) {
    const changing = catalog.change((draft) => draft.putClient({ ...draft.requireClient('invoices'), ...change }));
    await expect(changing).rejects.toMatchObject({ reason: 'INCOMPATIBLE_CHANGE' });
  }
});

test('putting what is already there changes nothing, and a real change is dated', async () => {
  const { catalog, clock } = await openShop();
  clock.advance(5000);
  const diff = await catalog.change((draft) => {
    draft.putType(typeOf(ORDER, 'long id', 'int total'));
    draft.putGroup({ name: 'billing', canSubscribe: [ORDER, REFUND] });
    draft.putClient({ id: 'invoices', group: 'billing', subscriptions: [subscription(ORDER, 'total > 10')] });
    subscribe(draft, 'invoices', [subscription(ORDER, 'total > 10', 7)]);
  });
  expect(diff).toMatchObject({ types: [], groups: [], clients: [] });
  expect(catalog.requireType(ORDER).record.updateTime).toBeUndefined();

  await catalog.change((draft) => draft.putType({ ...draft.requireType(ORDER), description: 'An order.' }));
  const { createTime, updateTime } = catalog.requireType(ORDER).record;
  expect(updateTime!.seconds - createTime!.seconds).toBe(5n);
});

describe('what is built in', () => {
  const TRACE = 'Broker::Trace::Publish';

  test('the admin group can change only its ACL', async () => {
    const { catalog, reopen } = await openCatalog();
    const admin = catalog.requireGroup('admin');
    expect(admin).toMatchObject({ lifeCycle: LifeCycle.DESTROY_ON_DISCONNECT, storageType: StorageType.VOLATILE });
    for (const edit of [
      (draft) => draft.deleteGroup('admin'),
      (draft) => draft.putGroup({ ...admin, description: '' }),
    ]) {
      await expect(catalog.change(edit, { force: true })).rejects.toMatchObject({ reason: 'SYSTEM_DEFINED' });
    }
    await catalog.change((draft) => draft.putGroup({ ...admin, acl: create(AclSchema, { users: ['ada'] }) }));
    expect((await reopen()).group('admin')).toMatchObject({ systemDefined: true, acl: { users: ['ada'] } });
  });

  test('a system type can be subscribed to and given infosets, and nothing else', async () => {
    const { catalog } = await openCatalog();
    await catalog.defineSystemTypes([typeOf(TRACE, 'string clientId')]);
    await catalog.change((draft) => {
      draft.putType({ ...draft.requireType(TRACE), infosets: { notes: { a: 1 } } });
      draft.putClient({ id: 'watcher', group: 'admin', subscriptions: [subscription(TRACE), subscription('*')] });
    });
    expect([...catalog.subscriptionsTo(TRACE)].map(({ subscription }) => subscription.type)).toEqual([TRACE]);
    for (const edit of [
      (draft) => draft.deleteType(TRACE),
      (draft) => draft.putType(typeOf(TRACE, 'int other')),
      (draft) => draft.putGroup({ name: 'forgers', canPublish: [TRACE] }),
    ]) {
      await expect(catalog.change(edit, { force: true })).rejects.toMatchObject({ reason: 'SYSTEM_DEFINED' });
    }

    await catalog.defineSystemTypes([typeOf(TRACE, 'string clientId', 'int tag')]);
    expect(catalog.requireType(TRACE).record).toMatchObject({ infosets: { notes: { a: 1 } }, fields: { length: 2 } });
  });
});
