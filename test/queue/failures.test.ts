import { expect, test } from 'vitest';
import { Holder } from '../../src/queue/entry.js';
import { fixedWait } from '../../src/queue/policy.js';
import { key } from '../../src/store/keys.js';
import { body, contents, openEngine, take } from './fixture.js';

const texts = (events: { text: string }[]) => events.map(({ text }) => text);
const HOUR = 3_600_000;

test('a second removal of one entry halts the engine, and the event stays whole in another queue', async () => {
  const fixture = await openEngine();
  const [first, second] = [await fixture.createQueue('first'), await fixture.createQueue('second')];
  await fixture.add([first, second], [body('shared')]);
  const taken = await take(first, new Holder(1));
  await fixture.remove(first, taken);

  await expect(fixture.remove(first, taken)).rejects.toMatchObject({ reason: 'STORE_FAILED' });
  expect(fixture.halts.map(({ message }) => message)).toEqual([expect.stringContaining('removed once')]);
  await fixture.restart();
  expect(texts(await contents(fixture.queue('second')))).toEqual(['shared']);
});

test('an entry cannot be settled by a holder that does not have it', async () => {
  const fixture = await openEngine();
  const queue = await fixture.createQueue('q');
  await fixture.add([queue], [body('a')]);
  const [{ entry }] = await take(queue, new Holder(1));

  await expect(fixture.commit((work) => work.remove(queue, entry, new Holder(2)))).rejects.toThrow('reopened');
  await fixture.restart();
  expect(texts(await contents(fixture.queue('q')))).toEqual(['a']);
});

test('a throw while a commit is applied is reported to none of its callers as success, and nothing more is handed out', async () => {
  const fixture = await openEngine();
  const queue = await fixture.createQueue('q');
  const results = await Promise.allSettled([
    fixture.add([queue], [body('a')]),
    fixture.commit((work) => work.onCommit(() => JSON.parse('{'))),
  ]);

  expect(results.map(({ reason }) => reason?.reason)).toEqual(['COMMIT_UNKNOWN', 'COMMIT_UNKNOWN']);
  expect([fixture.alerts, fixture.halts.length]).toEqual([['INTERNAL'], 1]);
  expect(await take(queue, new Holder(1))).toEqual([]);
});

test('a decision inside another halts the engine', async () => {
  const fixture = await openEngine();
  await fixture.commit(() => void fixture.commit(() => {}).catch(() => {})).catch(() => {});
  expect(fixture.halts.map(({ message }) => message)).toEqual([expect.stringContaining('inside another')]);
});

test.each([
  ['missing', undefined],
  ['malformed', Buffer.of(0x0a, 0x7f)],
])('a %s page fails no publish, neither to its own queue nor to another in the same commit', async (_, value) => {
  const fixture = await openEngine();
  const { number } = await fixture.createQueue('damaged');
  await fixture.add([fixture.queue('damaged'), await fixture.createQueue('sound')], [body('old')]);
  await fixture.restart();
  const page = key('page', number, 0, 0);
  await fixture.store.write([value ? { kind: 'put', key: page, value } : { kind: 'delete', key: page }]);

  await Promise.all(['damaged', 'sound'].map((name) => fixture.add([fixture.queue(name)], [body('new')])));
  expect(texts(await contents(fixture.queue('sound')))).toEqual(['old', 'new']);
  expect([fixture.queue('damaged').length, fixture.alerts]).toEqual([2, ['STORE_DAMAGED']]);
});

test('an event whose reference counts are lost can still be removed', async () => {
  const fixture = await openEngine();
  await fixture.add([await fixture.createQueue('q')], [body('a')]);
  await fixture.restart();
  await fixture.store.write([{ kind: 'delete', key: key('chunkUse', 1) }]);

  expect(await fixture.queue('q').clear()).toBe(1);
  expect(fixture.alerts).toEqual(['STORE_DAMAGED']);
});

test('work that shares its commit with a move of a lost event is told to try again', async () => {
  const fixture = await openEngine();
  await fixture.add([await fixture.createQueue('q')], [body('a')]);
  await fixture.restart();
  const [queue, volatile] = [fixture.queue('q'), await fixture.createQueue('volatile', false)];
  await fixture.store.write([{ kind: 'delete', key: key('chunk', 1) }]);

  const results = await queue.withEntries([1], ([entry]) =>
    Promise.allSettled([
      fixture.commit((work) => (work.remove(queue, entry!), work.carry(entry!, volatile, 1))),
      fixture.add([queue], [body('b')]),
    ]),
  );
  expect(results.map(({ reason }) => reason?.reason)).toEqual(['STORE_DAMAGED', 'STORE_FAILED']);
});

test('each outage of the store raises one alert', async () => {
  const fixture = await openEngine();
  const queue = await fixture.createQueue('q');
  for (let outage = 0; outage < 3; outage++) {
    fixture.state.failing = true;
    for (const text of ['a', 'b']) await fixture.add([queue], [body(text)]).catch(() => {});
    fixture.state.failing = false;
    await fixture.add([queue], [body('c')]);
  }
  expect(fixture.alerts).toEqual(['STORE_FAILED', 'STORE_FAILED', 'STORE_FAILED']);
});

test.each([-HOUR, HOUR])('a delay and a deadline last their time when the clock steps by %i ms', async (stepMs) => {
  const fixture = await openEngine();
  const queue = await fixture.createQueue('q');
  queue.policy = { ...queue.policy, ackDeadlineMs: 6000 };
  await fixture.add([queue], [body('delayed'), body('held')]);
  const [{ entry }] = await take(queue, new Holder(1));
  queue.leases.giveBack([entry], fixedWait(6000));

  fixture.clock.step(stepMs);
  fixture.clock.advance(5999);
  expect(await take(queue, new Holder(2))).toEqual([]);
  fixture.clock.advance(1);
  expect(texts(await take(queue, new Holder(2)))).toEqual(['delayed', 'held']);
});

test('a delay lasts its time when the clock steps while its page is on disk', async () => {
  const fixture = await openEngine({ cachedEntries: 1 });
  const queue = await fixture.createQueue('q');
  await fixture.add([queue], [body('a')]);
  queue.leases.giveBack([(await take(queue, new Holder(1)))[0].entry], fixedWait(6000));
  await fixture.engine.upkeep();
  expect(queue.pages.all[0].slots).toBeUndefined();

  fixture.clock.step(-HOUR);
  fixture.clock.advance(5999);
  expect(await take(queue, new Holder(2))).toEqual([]);
  fixture.clock.advance(1);
  expect(texts(await take(queue, new Holder(2)))).toEqual(['a']);
});

test('a delay outlasts a failed commit of its page, and the unloading of that page', async () => {
  const fixture = await openEngine({ cachedEntries: 0 });
  const queue = await fixture.createQueue('q');
  await fixture.add([queue], [body('a')]);
  const [{ entry }] = await take(queue, new Holder(1));
  queue.leases.giveBack([entry], fixedWait(HOUR));

  fixture.state.failing = true;
  await fixture.engine.upkeep();
  fixture.state.failing = false;
  await fixture.add([await fixture.createQueue('other')], [body('b')]);
  await fixture.engine.upkeep();
  await fixture.restart({ crash: true });
  expect(await take(fixture.queue('q'), new Holder(2))).toEqual([]);
});
