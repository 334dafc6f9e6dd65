import { expect, test, vi } from 'vitest';
import { MemoryBudget } from '../../src/base/memory-budget.js';
import { Charge } from '../../src/queue/quota.js';
import { body, contents, engines, openEngine } from './fixture.js';

test('the caches of many Brokers leave room in the budget for new events', async () => {
  const memory = new MemoryBudget(1_000_000);
  const open = await engines({ memory });
  const fixtures = await Promise.all(Array.from({ length: 20 }, open));
  for (const fixture of fixtures) {
    const queue = await fixture.createQueue('a');
    for (let count = 0; count < 4; count++) {
      const bodies = Array.from({ length: 50 }, () => body('x'.repeat(1000)));
      await fixture.add([queue], bodies);
    }
    await fixture.engine.upkeep();
  }
  expect(memory.chargedBytes).toBeLessThanOrEqual(250_000);
  expect(() => fixtures[0].engine.quota.charge(new Charge(), 0, 500_000)).not.toThrow();
  expect(await contents(fixtures[0].queue('a'))).toHaveLength(200);
});

test('a chunk that is deleted while it is being read is not cached', async () => {
  const memory = new MemoryBudget();
  const fixture = await openEngine({ memory });
  await fixture.add([await fixture.createQueue('a')], [body('one')]);
  await fixture.restart();
  const queue = fixture.queue('a');
  await queue.withPages(queue.pages.all.slice(), async (entries) => {
    const get = fixture.store.get.bind(fixture.store);
    vi.spyOn(fixture.store, 'get').mockImplementationOnce(async (key) => {
      const chunk = await get(key);
      await fixture.commit((work) => work.removeAll(queue, entries));
      return chunk;
    });
    expect(String(await queue.read(entries[0]))).toBe('one');
  });
  await fixture.engine.upkeep();
  expect(memory.chargedBytes).toBe(0);
});
