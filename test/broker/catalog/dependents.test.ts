import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ResourceKind } from '../../../gen/ts/waybill/v1/conflict_pb.js';
import { StorageType } from '../../../gen/ts/waybill/v1/common_pb.js';
import type { Catalog, Draft } from '../../../src/broker/catalog/catalog.js';
import { subscribe } from '../../../src/broker/catalog/client-edits.js';
import { matchesType } from '../../../src/schema/type-names.js';
import { openCatalog, openShop, ORDER, REFUND, subscription, typeOf } from './fixture.js';

const filtersOf = (catalog: Catalog) => catalog.requireClient('invoices').subscriptions.map(({ filter }) => filter);

test('a type change that would break a filter names the subscription, and force removes only that one', async () => {
  const { catalog, warnings } = await openShop();
  await catalog.change((draft) => subscribe(draft, 'invoices', [subscription(ORDER, 'id = 1')]));
  const retype = (draft: Draft) => draft.putType(typeOf(ORDER, 'long id', 'string total'));

  await expect(catalog.change(retype)).rejects.toMatchObject({
    reason: 'INCOMPATIBLE_CHANGE',
    message: expect.stringMatching(/"invoices" would lose its subscription to "Shop::Order" with filter "total > 10"/),
    metadata: { client: 'invoices', filter: 'total > 10' },
  });
  expect(filtersOf(catalog)).toEqual(['total > 10', 'id = 1']);

  await catalog.change(retype, { force: true });
  expect(filtersOf(catalog)).toEqual(['id = 1']);
  expect(warnings).toEqual([expect.stringContaining('total > 10')]);
});

test('a type and the filters on it can change together without force', async () => {
  const { catalog } = await openShop();
  await catalog.change((draft) => {
    draft.putType(typeOf(ORDER, 'long id', 'int sum = 2'));
    draft.putClient({ ...draft.requireClient('invoices'), subscriptions: [subscription(ORDER, 'sum > 10')] });
  });
  expect(filtersOf(catalog)).toEqual(['sum > 10']);
});

test('a type in use is destroyed only by force, which takes it out of lists and subscriptions', async () => {
  const { catalog } = await openShop();
  const { conflicts } = await catalog.attempt((draft) => draft.deleteType(ORDER));
  const about = {
    reason: 'HAS_DEPENDENTS',
    kind: ResourceKind.EVENT_TYPE,
    name: ORDER,
    destroying: true,
    forceable: true,
  };
  expect(conflicts).toMatchObject([
    { ...about, metadata: { group: 'billing' } },
    { ...about, metadata: { client: 'invoices' } },
  ]);

  await catalog.change((draft) => draft.deleteType(ORDER), { force: true });
  expect([catalog.type(ORDER), catalog.group('billing')?.canSubscribe, filtersOf(catalog)]).toEqual([
    undefined,
    [REFUND],
    [],
  ]);
});

test('a group loses a permission that is in use only by force, and wildcards just stop covering the type', async () => {
  const { catalog } = await openShop();
  await catalog.change((draft) => subscribe(draft, 'invoices', [subscription('Shop::*')]));
  const permit = (canSubscribe: string[]) => (draft: Draft) => draft.putGroup({ name: 'billing', canSubscribe });

  await catalog.change(permit([ORDER]));
  expect([...catalog.subscriptionsTo(REFUND)]).toEqual([]);
  await expect(catalog.change(permit([]))).rejects.toMatchObject({ reason: 'HAS_DEPENDENTS' });
  await catalog.change(permit([]), { force: true });
  expect(catalog.requireClient('invoices').subscriptions).toMatchObject([{ type: 'Shop::*' }]);
});

test('a group with clients is destroyed only by force, and can be made anew with other fixed settings', async () => {
  const { catalog } = await openShop();
  const remake = (draft: Draft) => {
    draft.deleteGroup('billing');
    draft.putGroup({ name: 'billing', storageType: StorageType.VOLATILE });
  };
  await expect(catalog.change(remake)).rejects.toMatchObject({ reason: 'HAS_DEPENDENTS' });
  const diff = await catalog.change(remake, { force: true });
  expect(diff.groups.map(({ before, after }) => [!!before, !!after])).toEqual([
    [true, false],
    [false, true],
  ]);
  expect([catalog.client('invoices'), catalog.group('billing')?.storageType]).toEqual([
    undefined,
    StorageType.VOLATILE,
  ]);
});

test('a past revision reads its events after the type is destroyed, made anew and the catalog reopened', async () => {
  const { catalog, reopen } = await openShop();
  const { schema } = catalog.requireType(ORDER);
  const payload = schema.encode({ id: '7', total: 3 });
  await catalog.change((draft) => draft.deleteType(ORDER), { force: true });
  await catalog.change((draft) => draft.putType(typeOf(ORDER, 'int count', 'int weight')));

  for (const reader of [catalog, await reopen()]) {
    expect(reader.revision(schema.revision, ORDER).decode(payload)).toEqual({ id: '7', total: 3 });
    expect(() => reader.revision(schema.revision, REFUND)).toThrow(/never had/);
  }
});

test('after any changes, nothing dangles, the indexes agree with the records, and so does the store', async () => {
  const types = fc.constantFrom('A::X', 'A::Y', 'Z');
  const groups = fc.constantFrom('g', 'h');
  const clients = fc.constantFrom('c', 'd', 'e');
  const wanted = fc.record({ type: fc.oneof(types, fc.constant('A::*')), filter: fc.constantFrom('', '', 'n > 1') });
  const step = fc.oneof(
    fc.tuple(
      fc.constant('putType'),
      fc.tuple(types, fc.constantFrom('int n', 'string n')).map((args) => typeOf(...args)),
    ),
    fc.tuple(fc.constant('putGroup'), fc.record({ name: groups, canSubscribe: fc.array(types, { maxLength: 4 }) })),
    fc.tuple(
      fc.constant('putClient'),
      fc.record({ id: clients, group: groups, subscriptions: fc.array(wanted, { maxLength: 2 }) }),
    ),
    fc.tuple(fc.constant('deleteType'), types),
    fc.tuple(fc.constant('deleteGroup'), groups),
    fc.tuple(fc.constant('deleteClient'), clients),
  );
  const change = fc.record({ steps: fc.array(step, { maxLength: 3 }), force: fc.boolean(), restock: fc.boolean() });
  const recordsOf = (catalog: Catalog) =>
    [[...catalog.types()].map(({ record }) => record), [...catalog.groups()], [...catalog.clients()]].map((records) =>
      records.toSorted((a, b) => (a.name ?? a.id).localeCompare(b.name ?? b.id)),
    );
  const { catalog, reopen } = await openCatalog();
  let subscribed = 0;

  const property = fc.asyncProperty(fc.array(change, { minLength: 5, maxLength: 10 }), async (changes) => {
    const run = ({ steps, force, restock }) =>
      catalog.attempt(
        (draft) => {
          for (const name of restock ? ['A::X', 'A::Y', 'Z'] : [])
            if (!draft.type(name)) draft.putType(typeOf(name, 'int n'));
          for (const [method, argument] of steps) draft[method](argument);
        },
        { force },
      );
    await Promise.all(changes.map(run));

    expect(recordsOf(await reopen())).toEqual(recordsOf(catalog));
    for (const group of catalog.groups()) for (const type of group.canSubscribe) catalog.requireType(type);
    for (const client of catalog.clients()) {
      expect(catalog.membersOf(catalog.requireGroup(client.group).name).get(client.id)).toBe(client);
      for (const each of client.subscriptions.filter(({ type }) => type !== 'A::*')) {
        expect(catalog.requireGroup(client.group).canSubscribe).toContain(each.type);
        catalog.filterOf(each, each.type);
      }
    }
    for (const {
      record: { name },
    } of catalog.types()) {
      const permitted = [...catalog.groups()]
        .filter((group) => group.canSubscribe.includes(name))
        .map((group) => group.name);
      const covering = [...catalog.clients()]
        .filter(({ group }) => permitted.includes(group))
        .flatMap(({ subscriptions }) => subscriptions.filter(({ type }) => matchesType(type, name)));
      expect(catalog.groupsListing('canSubscribe', name).sort()).toEqual(permitted.sort());
      expect([...catalog.subscriptionsTo(name)].length).toBe(covering.length);
      subscribed += covering.length;
    }
  });
  await fc.assert(property, { numRuns: 150 });
  expect(subscribed).toBeGreaterThan(0);
});
