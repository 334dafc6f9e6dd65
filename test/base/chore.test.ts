import { expect, test } from 'vitest';
import { Chore } from '../../src/base/chore.js';

test('requests that come during a round share the next, which runs even if that one fails', async () => {
  let rounds = 0;
  const chore = new Chore(() => (++rounds === 1 ? Promise.reject(new Error('No.')) : Promise.resolve()));
  const results = await Promise.allSettled([chore.run(), chore.run(), chore.run()]);
  expect([rounds, ...results.map(({ status }) => status)]).toEqual([2, 'rejected', 'fulfilled', 'fulfilled']);
});
