import { expect, test } from 'vitest';
import { BloomFilter } from '../../src/base/bloom-filter.js';

test('a Bloom filter has all that was added and, at 26 bits an item, next to nothing else', () => {
  const filter = new BloomFilter(2 ** 16);
  const items = Array.from({ length: 40_000 }, (_, n) => Buffer.from(`order-${n}`));
  const [added, others] = [items.slice(0, 20_000), items.slice(20_000)];
  for (const item of added) filter.add(item);
  expect(added.filter((item) => !filter.mayHave(item))).toEqual([]);
  expect(others.filter((item) => filter.mayHave(item)).length).toBeLessThan(15);
});
