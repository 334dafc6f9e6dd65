import fc from 'fast-check';
import { test } from 'vitest';
import { KeyTable } from '../../../src/queue/delivery/key-table.js';

test('a table of keys agrees with a Map as it grows and shrinks', () => {
  const keys = fc.uniqueArray(fc.integer({ min: 1, max: 2 ** 30 - 1 }), { minLength: 1, maxLength: 120, size: 'max' });
  fc.assert(
    fc.property(keys, fc.array(fc.nat(), { maxLength: 300, size: 'max' }), (all, picks) => {
      const table = new KeyTable();
      const map = new Map<number, number>();
      const toggles = [...all, ...picks.map((pick) => all[pick % all.length])];
      return [...toggles, ...toggles].every((key, step) => {
        if (map.delete(key)) table.delete(key);
        else for (const each of [map, table]) each.set(key, step - 50);
        return table.size === map.size && all.every((other) => table.get(other) === map.get(other));
      });
    }),
    { numRuns: 40, seed: 1 },
  );
});
