import fc from 'fast-check';
import { expect, test } from 'vitest';
import type { BodyFacts } from '../../../src/queue/body.js';
import { type Entry, Holder } from '../../../src/queue/entry.js';
import { fixedWait, PLAIN_POLICY, type QueuePolicy } from '../../../src/queue/policy.js';
import { body, engines, openEngine, take } from '../fixture.js';

const HOUR = 3_600_000;
const times = <T>(count: number, make: (index: number) => T) => Array.from({ length: count }, (_, at) => make(at));
const entriesOf = (taken: { entry: Entry }[]) => taken.map(({ entry }) => entry);
const textsOf = (taken: { text: string }[]) => taken.map(({ text }) => text);

async function openQueue(policy: Partial<QueuePolicy> = {}) {
  const fixture = await openEngine({ cachedEntries: 2000 });
  await fixture.createQueue('q');
  const queue = () =>
    Object.assign(fixture.queue('q'), { policy: { ...PLAIN_POLICY, ordering: 'key', shared: true, ...policy } });
  const add = (count: number, text: string, facts: (index: number) => Partial<BodyFacts> = () => ({})) =>
    fixture.add(
      [queue()],
      times(count, (index) => body(text, facts(index))),
    );
  /** What it takes to hand out and remove one fresh event. */
  async function costOfOne(facts: Partial<BodyFacts>) {
    const { dispatcher } = queue();
    await add(1, 'fresh', () => facts);
    const [examined, reads] = [dispatcher.examined, fixture.state.reads];
    const taken = await take(queue(), new Holder(9), 1);
    expect(textsOf(taken)).toEqual(['fresh']);
    const cost = { examined: dispatcher.examined - examined, reads: fixture.state.reads - reads };
    await fixture.remove(queue(), taken);
    return cost;
  }
  return { fixture, queue, add, costOfOne };
}

test('a delay outlasts a restart, and is no longer for a clock that was set back', async () => {
  const { fixture, queue, add } = await openQueue();
  await add(1, 'delayed');
  queue().leases.giveBack(entriesOf(await take(queue(), new Holder(1))), fixedWait(1000));
  await fixture.restart();
  fixture.clock.step(-HOUR);
  await fixture.restart();
  fixture.clock.advance(999);
  expect(await take(queue(), new Holder(2))).toEqual([]);
  fixture.clock.advance(1);
  expect(textsOf(await take(queue(), new Holder(2)))).toEqual(['delayed']);
});

test('a key that is held stops no other event, however many wait, and each of its own is looked at twice', async () => {
  const { fixture, queue, add, costOfOne } = await openQueue();
  await add(20_000, 'held', () => ({ key: 7 }));
  await add(2000, 'other', (index) => ({ key: 100 + index }));
  for (const restart of [false, true]) {
    if (restart) await fixture.restart();
    const [slow, quick] = [new Holder(1), new Holder(2)];
    await take(queue(), slow, 1);
    expect(textsOf(await take(queue(), quick))).toEqual(times(2000, () => 'other'));
    expect(await costOfOne({ key: 8 })).toEqual({ examined: 1, reads: 0 });
    if (!restart) continue;
    const rest = await take(queue(), slow);
    expect(rest.map(({ entry }) => entry.receipt)).toEqual(times(19_999, (index) => index + 2));
    expect(queue().dispatcher.examined).toBeLessThan(2.2 * 22_000);
  }
});

test.each([
  ['keys of their own', (index: number) => 100 + index],
  ['no keys', () => 0],
])('delayed events with %s cost a fresh one nothing, also after a restart, and come when due', async (_, keyOf) => {
  const { fixture, queue, add, costOfOne } = await openQueue();
  await add(15_000, 'delayed', (index) => ({ key: keyOf(index) }));
  queue().leases.giveBack(entriesOf(await take(queue(), new Holder(1))), fixedWait(HOUR));
  for (const restart of [false, true]) {
    if (restart) await fixture.restart();
    await costOfOne({ key: 8 });
    expect(await costOfOne({ key: 9 })).toEqual({ examined: 1, reads: 0 });
  }
  fixture.clock.advance(HOUR);
  const before = queue().dispatcher.examined;
  expect((await take(queue(), new Holder(2))).map(({ entry }) => entry.receipt)).toEqual(times(15_000, (at) => at + 1));
  expect(queue().dispatcher.examined - before).toBeLessThan(1.2 * 15_000);
});

test('a key that resumes is looked for only in its own pages', async () => {
  const { fixture, queue, add } = await openQueue();
  await add(20_000, 'event', (index) => ({ key: index % 5000 === 0 ? 7 : 8 }));
  const [rare, busy] = [new Holder(1), new Holder(2)];
  const first = await take(queue(), rare, 1);
  await take(queue(), busy, 1);
  expect(await take(queue(), new Holder(3))).toEqual([]);
  await fixture.remove(queue(), first);
  const before = queue().dispatcher.examined;
  expect((await take(queue(), new Holder(4))).map(({ entry }) => entry.receipt)).toEqual([5001, 10_001, 15_001]);
  expect(queue().dispatcher.examined - before).toBeLessThan(7 * 256);
});

test('an urgent event passes a backlog without a read of it, also after a restart', async () => {
  const { fixture, queue, add, costOfOne } = await openQueue({ priorities: true });
  await add(20_000, 'ordinary');
  await add(300, 'low', () => ({ priority: 1 }));
  await fixture.restart();
  expect((await costOfOne({ priority: 9 })).reads).toBe(0);
  expect(await costOfOne({ priority: 9 })).toEqual({ examined: 1, reads: 0 });
  expect(queue().lengthsByPriority()).toEqual([0, 300, 0, 0, 20_000, 0, 0, 0, 0, 0]);
});

test('a backlog in memory is walked in slices, between which the thread is free', async () => {
  const { queue, add } = await openQueue();
  await add(70_000, 'held', () => ({ key: 7, guaranteed: false }));
  await take(queue(), new Holder(1), 1);
  const walked = take(queue(), new Holder(2));
  await new Promise(setImmediate);
  expect(queue().dispatcher.examined).toBeLessThan(40_000);
  expect(await walked).toEqual([]);
});

const holderIndex = fc.nat(2);
const picks = fc.array(fc.nat(), { minLength: 1, maxLength: 40 });
const few = fc.oneof(fc.integer({ min: 1, max: 6 }), fc.integer({ min: 100, max: 500 }));
const step = <const Kind, Fields extends object>(
  kind: Kind,
  fields: { [Name in keyof Fields]: fc.Arbitrary<Fields[Name]> },
) => fc.record({ kind: fc.constant(kind), ...fields });
const steps = fc.array(
  fc.oneof(
    {
      weight: 3,
      arbitrary: step('add', {
        count: few,
        keys: fc.array(fc.nat(6), { minLength: 1, maxLength: 5 }),
        priorities: fc.array(fc.constantFrom(4, 4, 0, 9), { minLength: 1, maxLength: 3 }),
        atHead: fc.constantFrom(false, false, false, true),
      }),
    },
    { weight: 8, arbitrary: step('take', { holder: holderIndex, count: few }) },
    { weight: 3, arbitrary: step('acknowledge', { holder: holderIndex, keep: fc.constantFrom(0, 0, 1, 3) }) },
    { weight: 3, arbitrary: step('give back', { holder: holderIndex, picks, ms: fc.constantFrom(0, 100, 1000) }) },
    step('end', { holder: holderIndex }),
    step('delete', { picks, run: fc.constantFrom(1, 1, 600) }),
    step('wait', { ms: fc.constantFrom(100, 900) }),
    step('turn priorities', {}),
    step('limit', { most: fc.constantFrom(1, 2, 40) }),
    step('restart', {}),
  ),
  { minLength: 20, maxLength: 60, size: 'max' },
);

interface Modelled {
  readonly receipt: number;
  readonly key: number;
  readonly priority: number;
  holder?: number;
  dueAt?: number;
}

/** Looks at the whole queue each time. */
function expectedFor(
  model: Modelled[],
  holder: number,
  priorities: boolean,
  now: number,
  maxPerKey: number,
): Modelled[] {
  const owners = new Map(model.filter((event) => event.holder !== undefined).map((event) => [event.key, event.holder]));
  const counts = times(7, (key) => model.filter((event) => event.key === key && event.holder === holder).length);
  const blocked = new Set<string>();
  return model
    .toSorted((a, b) => (priorities ? b.priority - a.priority : 0))
    .filter(({ key, priority, holder: heldBy, dueAt = 0 }) => {
      if (heldBy !== undefined) return false;
      if (key === 0) return dueAt <= now;
      const line = `${key} ${priorities ? priority : ''}`;
      const owner = owners.get(key);
      if (dueAt > now || (owner ?? holder) !== holder || counts[key] >= maxPerKey) blocked.add(line);
      if (!blocked.has(line)) counts[key]++;
      return !blocked.has(line);
    });
}

test('the dispatcher hands out what a walk of the whole queue would, by key, delay and priority', async () => {
  const open = await engines({ cachedEntries: 300 });
  await fc.assert(
    fc.asyncProperty(steps, fc.boolean(), async (plan, prioritiesAtFirst) => {
      const fixture = await open();
      const { clock } = fixture;
      let queue = await fixture.createQueue('q');
      let priorities = prioritiesAtFirst;
      let model: Modelled[] = [];
      let maxPerKey = 1;
      const holders = times(3, (id) => new Holder(id));
      const using = (events: Modelled[], use: (entries: Entry[]) => unknown) =>
        queue.withEntries(
          events.map(({ receipt }) => receipt),
          (entries) => use(entries as Entry[]),
        );
      const remove = async (events: Modelled[]) => {
        await using(events, (entries) => fixture.commit((work) => work.removeAll(queue, entries)));
        const gone = new Set(events);
        model = model.filter((event) => !gone.has(event));
      };
      const end = (index: number) => {
        queue.leases.end(holders[index], false);
        holders[index] = new Holder(index);
        for (const event of model) if (event.holder === index) event.holder = undefined;
      };

      for (const next of plan) {
        queue.policy = { ...PLAIN_POLICY, ordering: 'key', shared: true, priorities };
        queue.leases.limitKeys(holders[2], maxPerKey);
        const held = model.filter((event) => 'holder' in next && event.holder === next.holder);
        if (next.kind === 'add') {
          const facts = times(next.count, (at) => ({
            key: next.keys[at % next.keys.length],
            priority: next.priorities[at % next.priorities.length],
          }));
          const entries = await fixture.engine.transact((work) =>
            facts.map((each) => work.enqueue(queue, body('event', each), clock.now(), undefined, next.atHead)),
          );
          const added = facts.map((each, at) => ({ ...each, receipt: entries[at].receipt }));
          model = next.atHead ? [...added, ...model] : [...model, ...added];
        } else if (next.kind === 'take') {
          const expected = expectedFor(
            model,
            next.holder,
            priorities,
            clock.now(),
            next.holder === 2 ? maxPerKey : Infinity,
          ).slice(0, next.count);
          const taken = await take(queue, holders[next.holder], next.count);
          expect(taken.map(({ entry }) => entry.receipt).join()).toBe(expected.map(({ receipt }) => receipt).join());
          for (const event of expected) event.holder = next.holder;
        } else if (next.kind === 'acknowledge') await remove(held.slice(next.keep));
        else if (next.kind === 'give back' && held.length > 0) {
          const events = [...new Set(next.picks.map((pick) => held[pick % held.length]))];
          await using(events, (entries) => queue.leases.giveBack(entries, fixedWait(next.ms)));
          for (const event of events) Object.assign(event, { holder: undefined, dueAt: clock.now() + next.ms });
        } else if (next.kind === 'end') end(next.holder);
        else if (next.kind === 'delete' && model.length > 0) {
          const starts = next.picks.slice(0, next.run > 1 ? 1 : undefined).map((pick) => pick % model.length);
          await remove([...new Set(starts.flatMap((start) => model.slice(start, start + next.run)))]);
        } else if (next.kind === 'wait') {
          clock.advance(next.ms);
          await fixture.engine.upkeep();
        } else if (next.kind === 'turn priorities') priorities = !priorities;
        else if (next.kind === 'limit') maxPerKey = next.most;
        else if (next.kind === 'restart') {
          holders.forEach((_, index) => end(index));
          await fixture.restart();
          queue = fixture.queue('q');
        }
      }
      expect(fixture.alerts).toEqual([]);
      await fixture.close();
    }),
    { numRuns: Number(process.env.RUNS ?? 15), seed: Number(process.env.SEED ?? 1), endOnFailure: true },
  );
});
