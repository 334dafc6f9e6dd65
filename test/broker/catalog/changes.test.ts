import { expect, test, vi } from 'vitest';
import { WaybillError } from '../../../src/base/errors.js';
import { type Diff, subscriptionChanges } from '../../../src/broker/catalog/catalog.js';
import { subscribe } from '../../../src/broker/catalog/client-edits.js';
import type { Work } from '../../../src/queue/work.js';
import { key } from '../../../src/store/keys.js';
import { openCatalog, openShop, ORDER, subscription, typeOf } from './fixture.js';

test('participants check, stage and then see a change, and a dry run only checks', async () => {
  const { catalog, participants, store } = await openShop();
  const calls: string[] = [];
  const note = (step: string) => calls.push(`${step} ${catalog.client('new') ? 'there' : 'absent'}`);
  participants.push({
    check: () => void note('check'),
    stage: (_diff, work) => (note('stage'), work.put(key('counters', 'mark'), Buffer.of(1))),
    applied: () => void note('applied'),
  });
  const edit = (draft) => draft.putClient({ id: 'new', group: 'billing' });

  expect((await catalog.change(edit, { dryRun: true })).clients).toHaveLength(1);
  await catalog.change(edit);
  expect(calls).toEqual(['check absent', 'check absent', 'stage there', 'applied there']);
  expect(await store.get(key('counters', 'mark'))).toEqual(Buffer.of(1));
});

test("the caller's work commits with an empty change, and not with a refused one", async () => {
  const { catalog, store } = await openShop();
  const stage = (name: string) => (work: Work) => work.put(key('counters', name), Buffer.of(1));
  await catalog.change(() => {}, { stage: stage('kept') });
  await expect(catalog.change((draft) => draft.deleteType(ORDER), { stage: stage('dropped') })).rejects.toThrow();
  expect(await store.get(key('counters', 'kept'))).toBeDefined();
  expect(await store.get(key('counters', 'dropped'))).toBeUndefined();
});

test('changes to different clients share commits', async () => {
  const { catalog, store } = await openShop();
  const write = vi.spyOn(store, 'write');
  await Promise.all(Array.from({ length: 50 }, () => catalog.change((draft) => draft.putClient({ group: 'billing' }))));
  expect(catalog.counts.clients).toBe(51);
  expect(write.mock.calls.length).toBeLessThan(25);
});

test('changes to one client that are made at once all take effect', async () => {
  const { catalog, reopen } = await openShop();
  const add = (_: unknown, n: number) =>
    catalog.change((draft) => subscribe(draft, 'invoices', [subscription(ORDER, `id = ${n}`)]));
  await Promise.all(Array.from({ length: 40 }, add));
  expect((await reopen()).requireClient('invoices').subscriptions).toEqual(
    catalog.requireClient('invoices').subscriptions,
  );
  expect(catalog.requireClient('invoices').subscriptions).toHaveLength(41);
});

test('a failed commit changes nothing, and takes along the changes that were decided behind it', async () => {
  const { catalog, store } = await openShop();
  vi.spyOn(store, 'write').mockRejectedValueOnce(new WaybillError('STORE_FAILED', 'The disk failed.'));
  const results = await Promise.allSettled([
    catalog.change((draft) => draft.putClient({ id: 'lost', group: 'billing' })),
    catalog.change((draft) => subscribe(draft, 'lost', [subscription(ORDER)])),
  ]);
  await catalog.change((draft) => draft.putClient({ id: 'later', group: 'billing' }));
  expect(results.map((result) => result.reason?.reason)).toEqual(['STORE_FAILED', 'STORE_FAILED']);
  expect([...catalog.membersOf('billing').keys()]).toEqual(['invoices', 'later']);
});

test('a temporary client of a volatile group is never written', async () => {
  const { catalog, store, reopen } = await openShop();
  const write = vi.spyOn(store, 'write');
  await catalog.change((draft) => draft.putClient({ id: 'visitor', group: 'admin' }));
  expect(catalog.client('visitor')?.temporary).toBe(true);
  expect((await reopen()).client('visitor')).toBeUndefined();
  await catalog.change((draft) => draft.deleteClient('visitor'));
  expect(write.mock.calls.flat(2)).toEqual([]);
});

test('a compiled filter outlives changes to its client and to the settings of its type', async () => {
  const { catalog } = await openShop();
  const [first] = catalog.requireClient('invoices').subscriptions;
  const filter = catalog.filterOf(first, ORDER);
  const diff: Diff = await catalog.change((draft) => {
    draft.putType({ ...draft.requireType(ORDER), description: 'An order.', infosets: { notes: {} } });
    draft.putClient({
      id: 'invoices',
      group: 'billing',
      subscriptions: [subscription(ORDER), subscription(ORDER, 'total > 10')],
    });
  });
  expect(subscriptionChanges(diff.clients[0])).toEqual({ added: [subscription(ORDER)], removed: [] });
  expect(catalog.filterOf(catalog.requireClient('invoices').subscriptions[1], ORDER)).toBe(filter);

  await catalog.change((draft) => draft.putType(typeOf(ORDER, 'int total', 'long id', 'string note')));
  expect(catalog.filterOf(first, ORDER)).not.toBe(filter);
});

test('a long change lets the event loop turn', async () => {
  const { catalog, participants } = await openCatalog();
  let turns = 0;
  let checked = false;
  participants.push({ check: () => void (checked = true) });
  const change = catalog.change((draft) => {
    for (let n = 0; n < 3000; n++) draft.putType(typeOf(`T${n}`, 'long id', 'string name'));
  });
  for (; !checked; turns++) await new Promise((resolve) => setImmediate(resolve));
  await change;
  expect(turns).toBeGreaterThan(2);
});
