import { expect, test } from 'vitest';
import { shortened, tableLines } from '../../../src/cli/output/text.js';

test('columns line up by the room that characters take on a terminal', () => {
  const rows = [
    ['注文係', 1],
    ['cafe\u0301', 20],
    ['📦', 300],
  ];
  expect(tableLines(['id', 'n'], rows)).toEqual(['ID        N', '注文係    1', 'cafe\u0301     20', '📦      300']);
});

test('a name is cut to the room that it has', () => {
  expect([shortened('注文係', 6), shortened('注文係', 5), shortened('注文係', 4)]).toEqual(['注文係', '注文…', '注…']);
});
