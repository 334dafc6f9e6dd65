import { describe, expect, test } from 'vitest';
import { StorageType } from '../../gen/ts/waybill/v1/common_pb.js';
import { Schema } from '../../src/schema/schema.js';
import { compile, libraryMessage } from '../schema/library.js';
import { field } from '../support/event-types.js';
import { ORDER, reason, REFUND, startBilling } from '../support/billing.js';

const namesOf = ({ eventTypes }) => eventTypes.map(({ name }) => name);

test('types are listed by scope, by name and in pages', async () => {
  const { types } = await startBilling();
  await types.setEventTypes({ eventTypes: [{ name: 'Shop::Stock::Low' }, { name: 'Shopping::Cart' }] });

  expect(namesOf(await types.listEventTypes({ scope: 'Shop' }))).toEqual([ORDER, REFUND, 'Shop::Stock::Low']);
  expect(namesOf(await types.listEventTypes({ names: [REFUND, 'No::Such', REFUND] }))).toEqual([REFUND]);
  const first = await types.listEventTypes({ scope: 'Shop', pageSize: 2 });
  const second = await types.listEventTypes({ scope: 'Shop', pageSize: 2, pageToken: first.nextPageToken });
  expect([namesOf(second), second.nextPageToken]).toEqual([['Shop::Stock::Low'], '']);
  await expect(types.listEventTypes({ scope: 'Sho' })).rejects.toMatchObject(reason('EVENT_TYPE_NOT_FOUND'));
});

test('several types are set all or none, and the error names each fault', async () => {
  const { types } = await startBilling();
  const eventTypes = [
    { name: 'Good' },
    { name: 'bad name' },
    { name: 'Twice', fields: [field('int a'), field('int a')] },
  ];
  await expect(types.setEventTypes({ eventTypes })).rejects.toMatchObject({
    message: expect.stringMatching(/2 conflicts:\n- .*"bad name".*\n- .*Twice/),
    metadata: { conflicts: '2' },
  });
  await expect(types.getEventType({ name: 'Good' })).rejects.toMatchObject(reason('EVENT_TYPE_NOT_FOUND'));

  await expect(types.setEventTypes({})).rejects.toMatchObject(reason('INVALID_ARGUMENT'));
  await expect(types.setEventTypes({ eventTypes: [{ name: 'A' }, { name: 'A' }] })).rejects.toThrow(/more than once/);
  const creating = types.setEventTypes({ eventTypes: [{ name: ORDER }], mustCreate: true });
  await expect(creating).rejects.toMatchObject(reason('EVENT_TYPE_EXISTS'));
});

test('an error about thousands of conflicts still reaches the caller', async () => {
  const { types } = await startBilling();
  const eventTypes = Array.from({ length: 2000 }, (_, n) => ({ name: `${'名'.repeat(290)} ${n}` }));
  await expect(types.setEventTypes({ eventTypes })).rejects.toMatchObject({
    reason: 'INVALID_NAME',
    metadata: { conflicts: '2000' },
  });
});

test('an update changes only what its mask names', async () => {
  const { types } = await startBilling();
  const eventType = {
    name: ORDER,
    description: 'ignored',
    timeToLive: { seconds: 60n },
    storageType: StorageType.VOLATILE,
  };
  const updated = await types.updateEventType({ eventType, updateMask: { paths: ['time_to_live', 'storage_type'] } });
  expect(updated.eventType).toMatchObject({ ...eventType, description: '', fields: { length: 3 } });
  for (const paths of [[], ['revision'], ['nonsense']]) {
    await expect(types.updateEventType({ eventType, updateMask: { paths } })).rejects.toMatchObject(
      reason('INVALID_ARGUMENT'),
    );
  }
});

describe('events that were queued before their type changed are received as they were published', () => {
  const published = { id: 1, total: 20, note: 'fragile' };
  test.for([
    ['renamed', { path: 'note', action: { case: 'rename', value: 'remark' } }, { id: 2, remark: 'new' }],
    ['removed', { path: 'note', action: { case: 'clear', value: true } }, { id: 2 }],
    ['retyped', { path: 'note', action: { case: 'set', value: field('double note') } }, { id: 2, note: 1.5 }],
  ] as const)('a field is %s', async ([, edit, later]) => {
    const { server, types, publish, drain } = await startBilling();
    await publish(ORDER, published);
    await types.editEventTypeFields({ name: ORDER, edits: [edit] });
    await publish(ORDER, later);
    await server.restart();
    expect(await drain()).toEqual([published, later]);
  });

  test('the type is destroyed and made anew, and a program decodes the payload itself', async () => {
    const { types, events, publish } = await startBilling();
    await publish(ORDER, published);
    await types.deleteEventTypes({ names: [ORDER], force: true });
    await types.setEventTypes({ eventTypes: [{ name: ORDER, fields: [field('string customer')] }] });

    const { revision, body } = (await events.receive({ clientId: 'invoices' })).events[0].event!;
    const { eventType } = await types.getEventType({ name: ORDER, revision });
    expect(Schema.of(eventType!).decode(body.value as Uint8Array)).toEqual(published);
    const { protobuf } = await types.getEventTypeDescriptor({ name: ORDER, revision });
    expect(libraryMessage(protobuf!).fields.map(({ name }) => name)).toEqual(['id', 'total', 'note']);
  });
});

test('a descriptor that changes the wire format is accepted only by force', async () => {
  const { types } = await startBilling();
  const version = (fields: string) => {
    const descriptorSet = compile({ 'a.proto': `syntax = "proto3"; package a; message Ping { ${fields} }` });
    return [{ name: 'Ping', protobuf: { descriptorSet, messageName: 'a.Ping' } }];
  };
  await types.setEventTypes({ eventTypes: version('int32 n = 1;') });
  await types.setEventTypes({ eventTypes: version('int64 n = 1; string more = 2;') });
  const eventTypes = version('string n = 1; string more = 2;');
  await expect(types.setEventTypes({ eventTypes })).rejects.toMatchObject({
    reason: 'INCOMPATIBLE_CHANGE',
    message: expect.stringContaining('The field n (number 1) was long and is now string'),
  });
  expect((await types.setEventTypes({ eventTypes, force: true })).eventTypes[0].updateTime).toBeDefined();
});

test('types are destroyed all or none, and those in use only by force', async () => {
  const { types, clients } = await startBilling();
  await types.setEventTypes({ eventTypes: [{ name: 'Unused' }] });
  await expect(types.deleteEventTypes({ names: ['Unused', 'Missing'] })).rejects.toMatchObject(
    reason('EVENT_TYPE_NOT_FOUND'),
  );
  await expect(types.deleteEventTypes({ names: ['Unused', ORDER] })).rejects.toMatchObject(reason('HAS_DEPENDENTS'));

  const forced = await types.deleteEventTypes({ names: ['Unused', ORDER, 'Missing'], force: true, allowMissing: true });
  expect(forced.deleted).toBe(2);
  expect((await clients.getClient({ clientId: 'invoices' })).client?.subscriptions).toEqual([]);
});

test('infosets are set, read and removed by name, and outlive a redefinition', async () => {
  const { types } = await startBilling();
  const update = async (request: object) => (await types.updateInfosets({ type: REFUND, ...request })).names;
  const set = ['owner', 'constructor', 'Ui::Layout'].map((name, n) => ({ name, content: { n } }));
  expect(await update({ set })).toEqual(['Ui::Layout', 'constructor', 'owner']);
  await types.setEventTypes({ eventTypes: [{ name: REFUND, description: 'Money back.' }] });

  expect((await types.listInfosets({ type: REFUND, names: ['owner'] })).infosets).toMatchObject([set[0]]);
  const onlyNames = (await types.listInfosets({ type: REFUND, namesOnly: true })).infosets;
  expect(onlyNames.map(({ content }) => content)).toEqual([undefined, undefined, undefined]);
  await expect(types.listInfosets({ type: REFUND, names: ['toString'] })).rejects.toMatchObject(
    reason('INFOSET_NOT_FOUND'),
  );
  await expect(update({ remove: ['owner', 'missing'] })).rejects.toMatchObject(reason('INFOSET_NOT_FOUND'));
  await expect(update({ set: [{ name: '__proto__' }] })).rejects.toMatchObject(reason('INVALID_NAME'));

  expect(await update({ remove: ['owner', 'missing'], allowMissing: true })).toEqual(['Ui::Layout', 'constructor']);
  expect(await update({ set: [{ name: 'only' }], removeOthers: true })).toEqual(['only']);
});

test("a type's statistics count its traffic and its users, and start afresh when it is made anew", async () => {
  const { types, clients, events, publish } = await startBilling();
  const subscriptions = [
    { type: REFUND, filter: '10 / id > 1' },
    { type: '*', filter: '_env.pubId = "nobody"' },
  ];
  await clients.subscribe({ clientId: 'invoices', subscriptions });
  await publish(REFUND, { id: 1 }, { id: 0 }, { id: 100 });
  await events.publish({ group: 'shops', events: [{ type: REFUND, envelope: { destination: 'invoices' } }] });

  expect((await types.getEventTypeStats({ name: REFUND })).stats).toMatchObject({
    published: { count: 3n, lastTime: expect.anything() },
    delivered: { count: 1n },
    unclaimed: 2n,
    filterErrors: 1n,
    subscriptions: 2n,
    groupsCanPublish: 1n,
    groupsCanSubscribe: 1n,
  });
  await types.deleteEventTypes({ names: [REFUND], force: true });
  await types.setEventTypes({ eventTypes: [{ name: REFUND }] });
  expect((await types.getEventTypeStats({ name: REFUND })).stats).toMatchObject({
    published: { count: 0n },
    subscriptions: 0n,
  });
});
