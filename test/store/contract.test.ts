import { randomBytes } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { ALL_KEYS } from '../../src/store/keys.js';
import { temporaryLocation, temporaryStorage } from '../support/storage.js';
import { at, between, entries, numbers, put, remove, removeRange, upTo } from './records.js';

const newStore = async () => (await temporaryStorage()).open('a', { create: true });

describe('a store', () => {
  test('tells an empty value from a missing one', async () => {
    const store = await newStore();
    await store.write([put(1, '')]);
    expect(await store.get(at(1))).toEqual(Buffer.alloc(0));
    expect(await store.get(at(2))).toBeUndefined();
  });

  test('reads many keys at once, each value in the place of its key', async () => {
    const store = await newStore();
    await store.write([put(1, ''), put(3, 'three')]);
    const [empty, three] = [Buffer.alloc(0), Buffer.from('three')];
    expect(await store.getAll([3, 2, 1, 3].map((n) => at(n)))).toEqual([three, undefined, empty, three]);
    expect(await store.getAll([])).toEqual([]);
  });

  test('keeps every byte of a large value, and of a view into a larger array', async () => {
    const store = await newStore();
    const bytes = randomBytes(17 * 2 ** 20);
    const view = new Uint8Array(bytes.buffer, 5, 3);
    await store.write([put(1, bytes), { kind: 'put', key: at(2), value: view }]);
    expect((await store.get(at(1)))!.equals(bytes)).toBe(true);
    expect(await store.get(at(2))).toEqual(bytes.subarray(5, 8));
  });

  test('agrees with a map on generated writes, made without waiting for each other', async () => {
    const store = await newStore();
    const n = fc.integer({ min: -6, max: 6 });
    const step = fc.tuple(fc.constantFrom('put', 'put', 'delete', 'range'), n, n);
    const model = new Map<number, string>();
    const apply = ([kind, a, b]: [string, number, number]) => {
      if (kind === 'put') model.set(a, `${b}`);
      else for (const k of [...model.keys()]) if (kind === 'delete' ? k === a : k >= a && k < b) model.delete(k);
      return kind === 'put' ? put(a, `${b}`) : kind === 'delete' ? remove(a) : removeRange(a, b);
    };
    await fc.assert(
      fc.asyncProperty(
        fc.array(fc.array(step), { maxLength: 4 }),
        n,
        n,
        fc.boolean(),
        fc.nat(8),
        async (batches, from, to, reverse, limit) => {
          await Promise.all(batches.map((batch) => store.write(batch.map(apply))));
          const all = [...model].sort(([a], [b]) => a - b);
          expect(await entries(store)).toEqual(all);
          expect((await store.get(at(from)))?.toString()).toBe(model.get(from));
          const inside = all.filter(([k]) => k >= from && k < to);
          if (reverse) inside.reverse();
          expect(await entries(store, between(from, to), { reverse, limit })).toEqual(inside.slice(0, limit));
        },
      ),
    );
  });

  test.each([
    ['many small records', 5000, 1],
    ['a few large ones', 40, 300_000],
  ])('scans %s in both directions', async (_, count, size) => {
    const store = await newStore();
    await store.write(upTo(count).map((n) => put(n, Buffer.alloc(size))));
    expect(await numbers(store)).toEqual(upTo(count));
    expect(await numbers(store, ALL_KEYS, { reverse: true, limit: count - 3 })).toEqual(upTo(count).slice(3).reverse());
  });

  test('shows through a snapshot the writes that were asked for before it, and no others', async () => {
    const store = await newStore();
    const [, snapshot] = await Promise.all([
      store.write([put(1), put(2)]),
      store.snapshot(),
      store.write([put(1, 'changed'), remove(2), put(3)]),
    ]);
    await store.reclaim(ALL_KEYS);
    expect(await entries(snapshot)).toEqual([
      [1, 'v1'],
      [2, 'v2'],
    ]);
    expect(await snapshot.get(at(3))).toBeUndefined();
    await snapshot.close();
    await expect(snapshot.get(at(1))).rejects.toMatchObject({ reason: 'STORE_FAILED' });
  });

  test('finishes waiting writes when it closes, whatever scans and snapshots are open', async () => {
    const storage = await temporaryStorage();
    const store = await storage.open('a', { create: true });
    await store.write(upTo(3000).map((n) => put(n)));
    await store.scan(ALL_KEYS)[Symbol.asyncIterator]().next();
    const snapshot = await store.snapshot();
    await Promise.all([store.write([put(3000)]), store.write([put(3001)]), store.close()]);

    await expect(store.write([put(3002)])).rejects.toMatchObject({ reason: 'STORE_FAILED' });
    await expect(store.get(at(1))).rejects.toMatchObject({ reason: 'STORE_FAILED' });
    await expect(snapshot.get(at(1))).rejects.toMatchObject({ reason: 'STORE_FAILED' });
    await snapshot.close();
    expect(await numbers(await storage.open('a', { create: false }))).toEqual(upTo(3002));
  });

  test('gives back the space of what was deleted, and takes writes meanwhile', async () => {
    const store = await newStore();
    const empty = (await store.usage()).allocatedBytes;
    for (const n of upTo(60)) await store.write([put(n, randomBytes(2 ** 20))]);
    expect((await store.usage()).allocatedBytes).toBeGreaterThan(60 * 2 ** 20);
    await store.write(upTo(60).map(remove));
    await Promise.all([store.reclaim(between(0, 60)), store.write([put(100)])]);
    // In a shared database, another test's transaction can hold dead rows back for a moment.
    const reclaimed = () => store.reclaim(between(0, 60)).then(async () => (await store.usage()).allocatedBytes);
    await expect.poll(reclaimed).toBeLessThan(empty + 5 * 2 ** 20);
    expect(await numbers(store)).toEqual([100]);
  });
});

describe('storage', () => {
  test('keeps its stores apart, and finds them again after it was closed', async () => {
    const location = temporaryLocation();
    const first = await temporaryStorage({ location });
    await (await first.open('a', { create: true })).write([put(1)]);
    await (await first.open('b-2', { create: true })).write([put(2), removeRange(0, 2)]);
    await first.close();

    const second = await temporaryStorage({ location });
    expect(await second.list()).toEqual(['a', 'b-2']);
    expect(await numbers(await second.open('a', { create: true }))).toEqual([1]);
    expect(await numbers(await second.open('b-2', { create: false }))).toEqual([2]);
  });

  test('reports a missing store as damage, and does not make it', async () => {
    const storage = await temporaryStorage();
    await expect(storage.open('a', { create: false })).rejects.toMatchObject({ reason: 'STORE_DAMAGED' });
    expect(await storage.list()).toEqual([]);
  });

  test('opens a store only once, and destroys it only when it is closed', async () => {
    const storage = await temporaryStorage();
    const store = await storage.open('a', { create: true });
    await store.write([put(1)]);
    await expect(storage.open('a', { create: true })).rejects.toMatchObject({ reason: 'STORE_IN_USE' });
    await expect(storage.destroy('a')).rejects.toMatchObject({ reason: 'STORE_IN_USE' });
    await store.close();
    await storage.destroy('a');
    await storage.destroy('a');
    expect(await storage.list()).toEqual([]);
    expect(await numbers(await storage.open('a', { create: true }))).toEqual([]);
  });

  test('refuses a name that could be a path', async () => {
    const storage = await temporaryStorage();
    await expect(storage.open('a/b', { create: true })).rejects.toThrow('cannot be the name of a store');
    await expect(storage.destroy('')).rejects.toThrow('cannot be the name of a store');
  });
});
