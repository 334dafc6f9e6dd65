import { fromBinary } from '@bufbuild/protobuf';
import { expect, test } from 'vitest';
import {
  ChunkSchema,
  ChunkUseSchema,
  DirectorySchema,
  EngineRecordSchema,
  PageSchema,
} from '../../gen/ts/waybill/storage/v1/queue_pb.js';
import { type Entry, Holder } from '../../src/queue/entry.js';
import { labelOf, noteWith } from '../../src/queue/label.js';
import { fixedWait } from '../../src/queue/policy.js';
import { key } from '../../src/store/keys.js';
import { body, contents, openEngine, pull, take } from './fixture.js';

const many = (count: number, size = 1) => Array.from({ length: count }, (_, index) => body(`${index}`.padEnd(size)));

test('an event in ten queues is stored once, and goes when the last lets it go', async () => {
  const fixture = await openEngine();
  const queues = await Promise.all(Array.from({ length: 10 }, (_, index) => fixture.createQueue(`q${index}`)));
  await fixture.add(queues, [body('x'.repeat(10_000))]);
  for (const queue of queues) {
    expect(await fixture.bytesIn('chunk')).toBe(10_003);
    await queue.clear();
  }
  expect(await fixture.bytesIn('chunk')).toBe(0);
});

test('the records that are written by hand are the messages that the protos describe', async () => {
  const fixture = await openEngine();
  const queue = await fixture.createQueue('q');
  const now = fixture.clock.now();
  await fixture.commit((work) => {
    work.enqueue(queue, body('one', { key: 7, publisher: 9, expiresAt: now + 5 }), now, { subscriptionIds: [4] });
    work.enqueue(queue, body('three', { publisher: 2 }), now + 1);
  });
  const read = async (...parts: Parameters<typeof key>) => (await fixture.store.get(key(...parts)))!;

  expect(fromBinary(PageSchema, await read('page', queue.number, 0, 0))).toMatchObject({
    slots: [1, 2],
    eventSteps: [4096n, 1n],
    sizes: [3, 5],
    enqueueSteps: [BigInt(now), 1n],
    expirySteps: [BigInt(now + 5), BigInt(-now - 5)],
    keys: [7, 0],
    publisherSteps: [9n, -7n],
    deliveries: [],
    notes: [
      { slot: 1, subscriptionIds: [4] },
      { slot: 2, subscriptionIds: [] },
    ],
  });
  expect(fromBinary(DirectorySchema, await read('directory', queue.number, 0, 0)).pages).toMatchObject([
    { place: 0, count: 2, bytes: 8n, firstEnqueuedMs: BigInt(now), earliestExpiryMs: BigInt(now + 5) },
  ]);
  expect(fromBinary(ChunkSchema, await read('chunk', 1)).events.map((event) => Buffer.from(event).toString())).toEqual([
    'one',
    'three',
  ]);
  expect(fromBinary(ChunkUseSchema, await read('chunkUse', 1))).toMatchObject({
    references: [0, 1, 0, 1],
    liveBytes: 8n,
    heldBytes: 8n,
  });
  expect(fromBinary(EngineRecordSchema, await read('engine'))).toMatchObject({ nextChunk: 2n, storedBytes: 8n });
});

test('no event is shown before its commit is durable', async () => {
  const fixture = await openEngine();
  const queue = await fixture.createQueue('q');
  const commit = fixture.add([queue], [body('a')]);
  expect((await pull(queue, new Holder(1))).entries).toEqual([]);
  await commit;
  expect((await pull(queue, new Holder(1))).entries).toHaveLength(1);
});

test('work that waits behind a failed commit fails with it', async () => {
  const fixture = await openEngine();
  const queue = await fixture.createQueue('q');
  fixture.state.failing = true;
  const first = fixture.commit((work) => {
    work.enqueue(queue, body('a'), 1);
    work.charge(2 ** 25, 0); // Fills the commit, so that the next unit waits for one of its own.
    work.onFailure(() => (fixture.state.failing = false));
  });
  const results = await Promise.allSettled([first, fixture.add([queue], [body('b')])]);
  expect(results.map(({ status }) => status)).toEqual(['rejected', 'rejected']);
  expect(await contents(queue)).toEqual([]);
});

test('starting on a backlog reads none of it, and seeking reads one page', async () => {
  const fixture = await openEngine();
  await fixture.add([await fixture.createQueue('q')], many(40_000));
  fixture.state.reads = 0;
  await fixture.restart({ crash: true });
  expect(fixture.queue('q').length).toBe(40_000);
  expect(fixture.state.reads).toBe(1);
  expect(await fixture.queue('q').positionAt(30_000)).toBe(30_001);
  expect(fixture.state.reads).toBe(2);
});

test('memory holds a bounded number of entries, however long the queue', async () => {
  const fixture = await openEngine({ cachedEntries: 1000 });
  const queue = await fixture.createQueue('q');
  for (let round = 0; round < 10; round++) await fixture.add([queue], many(2000));
  expect(queue.pages.all.filter((page) => page.slots).length).toBeLessThanOrEqual(4);
});

test('chunks that only a slow queue still needs are rewritten without their dead events', async () => {
  const fixture = await openEngine();
  const [fast, slow] = [await fixture.createQueue('fast'), await fixture.createQueue('slow')];
  const bodies = many(5000, 256);
  await fixture.commit((work) => {
    for (const [index, one] of bodies.entries())
      for (const queue of index % 1000 ? [fast] : [fast, slow]) work.enqueue(queue, one, 1);
  });
  await fast.clear();
  fixture.clock.advance(900);
  await fixture.engine.upkeep();
  expect(await fixture.bytesIn('chunk')).toBeLessThan(6 * 256);
  await fixture.restart();
  expect((await contents(fixture.queue('slow'))).map(({ text }) => text.trim())).toEqual([
    '0',
    '1000',
    '2000',
    '3000',
    '4000',
  ]);
});

test('delivery counts reach the disk with later upkeep', async () => {
  const fixture = await openEngine();
  const queue = await fixture.createQueue('q');
  await fixture.add([queue], many(2));
  await take(queue, new Holder(1), 1);
  await fixture.engine.upkeep();
  await fixture.restart({ crash: true });
  expect((await contents(fixture.queue('q'))).map(({ deliveries }) => deliveries)).toEqual([1, 0]);
});

test('the events of a dropped queue are released even if a crash comes between', async () => {
  const fixture = await openEngine();
  const queue = await fixture.createQueue('q');
  await fixture.add([queue], many(1000));
  await fixture.commit((work) => {
    fixture.engine.dropQueue(work, queue);
    work.onCommit(() => (fixture.state.failing = true));
  });
  await fixture.engine.upkeep();
  await fixture.restart({ crash: true });
  expect(fixture.engine.queue('q')).toBeUndefined();
  expect(await fixture.bytesIn('chunk')).toBeGreaterThan(0);
  await fixture.engine.upkeep();
  expect((await fixture.bytesIn('chunk')) + (await fixture.bytesIn('queue'))).toBe(0);
});

test.each(['chunk', 'page'] as const)('a missing %s is reported to the consumer, not skipped', async (table) => {
  const fixture = await openEngine();
  const { number } = await fixture.createQueue('q');
  await fixture.add([fixture.queue('q')], many(3));
  await fixture.restart();
  await fixture.store.write([{ kind: 'delete', key: table === 'chunk' ? key('chunk', 1) : key('page', number, 0, 0) }]);
  await expect(pull(fixture.queue('q'), new Holder(1))).rejects.toMatchObject({ reason: 'STORE_DAMAGED' });
});

test('a scan misses nothing that arrives while its caller is busy', async () => {
  const fixture = await openEngine();
  const queue = await fixture.createQueue('q');
  await fixture.add([queue], many(10));
  let seen = 0;
  for await (const entries of queue.scan()) {
    if (seen === 0) await fixture.add([queue], many(600));
    seen += entries.length;
  }
  expect(seen).toBe(610);
});

test('an event is found behind more waiting ones than the page cache holds', async () => {
  const fixture = await openEngine({ cachedEntries: 600 });
  const queue = await fixture.createQueue('a');
  queue.policy = { ...queue.policy, ordering: 'key' };
  await fixture.add([queue], [...Array.from({ length: 4000 }, () => body('waits', { key: 1 })), body('free')]);
  const holder = new Holder(1);
  queue.leases.giveBack([(await take(queue, holder, 1))[0].entry], fixedWait(60_000));
  const before = fixture.state.reads;
  let texts: string[] | undefined;
  void take(queue, holder, 1).then((taken) => (texts = taken.map(({ text }) => text)));
  await expect.poll(() => texts !== undefined || fixture.state.reads - before > 200).toBe(true);
  expect(texts).toEqual(['free']);
  expect(queue.pages.all.map((page) => page.pins)).toEqual(queue.pages.all.map(() => 0));
});

test('a stored event leaves memory with the last volatile queue that has it', async () => {
  const fixture = await openEngine();
  const [absent, live, other] = [
    await fixture.createQueue('absent'),
    await fixture.createQueue('live', false),
    await fixture.createQueue('other'),
  ];
  await fixture.add([absent, live], [body('kept'), body('moved')]);
  const [kept, moved] = await take(absent, new Holder(1));
  let carried!: Entry;
  await fixture.commit((work) => {
    work.remove(absent, moved.entry);
    carried = work.carry(moved.entry, other, fixture.clock.now());
  });
  await live.clear();

  expect([kept.entry.body.bytes, carried.body.bytes]).toEqual([undefined, undefined]);
  expect([...(await contents(absent)), ...(await contents(other))].map(({ text }) => text)).toEqual(['kept', 'moved']);
});

test('a queue keeps its expired events if it is told to while upkeep is reading them, as during a slow start', async () => {
  const fixture = await openEngine();
  await fixture.add([await fixture.createQueue('log')], [body('old', { expiresAt: fixture.clock.now() })]);
  await fixture.restart();
  const log = fixture.queue('log');
  const round = fixture.engine.upkeep();
  log.policy = { ...log.policy, keepsExpired: true };
  await round;
  expect(log.length).toBe(1);
});

test('labels, coverage and spare bytes are stored as the protos describe, and full pages of history leave memory', async () => {
  const fixture = await openEngine();
  const [history, other] = [await fixture.createQueue('history'), await fixture.createQueue('other')];
  const [now, shared] = [fixture.clock.now(), body('shared')];
  await fixture.commit((work) => {
    work.enqueue(history, shared, now, noteWith(labelOf(1, false)));
    work.enqueue(history, body('own'), now - 5, noteWith(labelOf(33, true)));
    work.enqueue(history, body('own'), now + 7, noteWith(labelOf(1, false)));
    work.enqueue(other, shared, now);
  });
  const read = async (...parts: Parameters<typeof key>) => (await fixture.store.get(key(...parts)))!;
  expect(fromBinary(PageSchema, await read('page', history.number, 0, 0))).toMatchObject({
    labelSteps: [2, 65, -65],
    notes: [],
  });
  expect(fromBinary(DirectorySchema, await read('directory', history.number, 0, 0)).pages).toMatchObject([
    { typeBits: 0b1010, earlierMs: 5n, laterMs: 7n },
  ]);
  expect(fromBinary(ChunkUseSchema, await read('chunkUse', 1))).toMatchObject({ liveBytes: 12n, spareBytes: 6n });
  await other.clear();
  expect(fromBinary(EngineRecordSchema, await read('engine'))).toMatchObject({ storedBytes: 12n, spareBytes: 12n });

  await fixture.commit((work) => many(300).forEach((one) => work.enqueue(history, one, now, noteWith(2))));
  expect(history.pages.all.map(({ slots }) => slots !== undefined)).toEqual([false, true]);
});
