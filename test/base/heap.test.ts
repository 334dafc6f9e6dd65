import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Heap } from '../../src/base/heap.js';

test('a heap gives its items by their lowest rank, whatever was added and deleted', () => {
  const step = fc.tuple(fc.constantFrom('offer', 'offer', 'offer', 'delete', 'take'), fc.nat(30), fc.nat(100));
  fc.assert(
    fc.property(fc.array(step, { maxLength: 200, size: 'max' }), (steps) => {
      const heap = new Heap<number>();
      const ranks = new Map<number, number>();
      for (const [kind, item, rank] of steps) {
        if (kind === 'offer') {
          heap.offer(item, rank);
          ranks.set(item, Math.min(rank, ranks.get(item) ?? rank));
        } else if (kind === 'delete') {
          heap.delete(item);
          ranks.delete(item);
        } else {
          const due = [...ranks.values()].filter((each) => each <= item).sort((a, b) => a - b);
          const taken = heap.takeUpTo(item);
          expect(taken.map((each) => ranks.get(each))).toEqual(due);
          for (const each of taken) ranks.delete(each);
        }
        if (heap.least !== Math.min(...ranks.values()) || heap.size !== ranks.size) return false;
      }
      return true;
    }),
    { seed: 1 },
  );
});
