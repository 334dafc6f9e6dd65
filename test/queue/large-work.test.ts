import { expect, test } from 'vitest';
import { MemoryBudget } from '../../src/base/memory-budget.js';
import { systemScheduler } from '../../src/base/scheduler.js';
import { TimeSlice } from '../../src/base/time-slice.js';
import type { Queue } from '../../src/queue/queue.js';
import { range } from '../../src/store/keys.js';
import { body, contents, openEngine } from './fixture.js';

const TEXTS = Array.from({ length: 600 }, (_, index) => `large ${index}`);

/** Two guaranteed queues and a volatile one, with large work staged for all three. Every tenth event is volatile. */
async function staged(receiptGap = 1000, dropsEarly = false) {
  const memory = new MemoryBudget();
  const fixture = await openEngine({ memory, slicing: { directEntries: 100, directMs: 20, receiptGap } });
  const queues = [
    await fixture.createQueue('a'),
    await fixture.createQueue('b'),
    await fixture.createQueue('v', false),
  ];
  await fixture.add(queues, [body('before')]);
  const large = fixture.engine.beginLargeWork();
  TEXTS.forEach((text, index) => {
    const event = body(text, { guaranteed: index % 10 > 0 || index > 300 });
    large.charge(event.guaranteed ? event.size : 0, event.size);
    for (const queue of queues) large.enqueue(queue, event, 0);
  });
  if (dropsEarly) {
    await fixture.commit((work) => fixture.engine.dropQueue(work, queues[0]));
    await fixture.engine.upkeep();
  }
  await large.stage(new TimeSlice(systemScheduler));
  const reveal = () => fixture.commit((work) => large.reveal(work)).finally(() => large.close());

  /** Clears the queues, after which neither the store nor the budget may have anything. */
  async function expectNothingLeft() {
    for (const queue of [...fixture.engine.all()]) if (!queue.name.startsWith('#')) await queue.clear();
    await expect
      .poll(() => fixture.engine.upkeep().then(() => memory.chargedBytes + fixture.engine.quota.storedBytes))
      .toBe(0);
    for (const table of ['page', 'directory', 'chunk', 'chunkUse'] as const)
      expect(await fixture.bytesIn(table)).toBe(0);
    const records = [];
    for await (const record of fixture.store.scan(range('engine'))) records.push(record);
    expect(records).toHaveLength(1);
    expect(fixture.halts).toEqual([]);
  }
  return { fixture, queues, reveal, expectNothingLeft };
}

const textsIn = async (queue: Queue) => (await contents(queue)).map(({ text }) => text);
const GUARANTEED = TEXTS.filter((_, index) => index % 10 > 0 || index > 300);

test('staged entries are unseen until one commit shows them all, behind what came meanwhile', async () => {
  const { fixture, queues, reveal, expectNothingLeft } = await staged();
  await fixture.add(queues, [body('meanwhile')]);
  for (const queue of queues) expect(await textsIn(queue)).toEqual(['before', 'meanwhile']);

  await Promise.all([reveal(), fixture.add(queues, [body('after')])]);
  for (const queue of queues) expect(await textsIn(queue)).toEqual(['before', 'meanwhile', ...TEXTS, 'after']);

  await fixture.restart({ crash: true });
  expect(await textsIn(fixture.queue('b'))).toEqual(['before', 'meanwhile', ...GUARANTEED, 'after']);
  await expectNothingLeft();
});

test('a queue that grows into its staged pages keeps its own events, and gets the staged ones behind them', async () => {
  const { fixture, queues, reveal, expectNothingLeft } = await staged(0);
  const others = Array.from({ length: 400 }, (_, index) => `other ${index}`);
  await fixture.add(
    [queues[0], queues[2]],
    others.map((text) => body(text)),
  );
  await reveal();
  await fixture.engine.upkeep();
  expect(await textsIn(queues[2])).toEqual(['before', ...others, ...TEXTS]);

  await fixture.restart({ crash: true });
  expect(await textsIn(fixture.queue('a'))).toEqual(['before', ...others, ...GUARANTEED]);
  expect(await textsIn(fixture.queue('b'))).toEqual(['before', ...GUARANTEED]);
  await expectNothingLeft();
});

test('a start discards what was staged', async () => {
  const { fixture, expectNothingLeft } = await staged();
  await fixture.restart({ crash: true });
  expect(await textsIn(fixture.queue('a'))).toEqual(['before']);
  await expectNothingLeft();
});

test('if the commit that reveals it fails, none of it shows, and it is cleared away once the store works', async () => {
  const { fixture, queues, reveal, expectNothingLeft } = await staged();
  fixture.state.failing = true;
  await expect(reveal()).rejects.toMatchObject({ reason: 'STORE_FAILED' });
  await fixture.engine.upkeep();
  fixture.state.failing = false;
  for (const queue of queues) expect([queue.latestLength, queue.reservedLength]).toEqual([1, 0]);
  await expectNothingLeft();
});

test('a queue that is dropped meanwhile is left out, and the others get their events', async () => {
  const { fixture, queues, reveal, expectNothingLeft } = await staged();
  await fixture.commit((work) => [queues[0], queues[2]].forEach((queue) => fixture.engine.dropQueue(work, queue)));
  await reveal();
  expect(await textsIn(queues[1])).toEqual(['before', ...TEXTS]);
  await expectNothingLeft();
});

test.each(['before', 'after'])('a crash leaves no page of a queue that was dropped %s staging', async (when) => {
  const { fixture, queues, expectNothingLeft } = await staged(1000, when === 'before');
  if (when === 'after') await fixture.commit((work) => fixture.engine.dropQueue(work, queues[0]));
  await fixture.engine.upkeep();
  await fixture.restart({ crash: true });
  await expectNothingLeft();
});
