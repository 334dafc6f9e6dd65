import fc from 'fast-check';
import { expect, test } from 'vitest';
import { type Entry, Holder } from '../../src/queue/entry.js';
import type { Work } from '../../src/queue/work.js';
import { body, contents, engines, take } from './fixture.js';

// The model is a plain array for each queue. Caches are tiny, so that nearly every step reads pages and chunks back.

/** Does its reads, and then decides. */
type Build = (transact: (decide: (work: Work) => unknown) => Promise<unknown>) => Promise<unknown>;

const NAMES = ['first', 'second', 'volatile'];

interface Modelled {
  readonly id: string;
  readonly guaranteed: boolean;
  readonly expiresAt: number;
  text: string;
  /** Learnt from the engine when the event is added, and never to change. */
  receipt: number;
  holder?: number;
}

const queueIndex = fc.nat(NAMES.length - 1);
const holderIndex = fc.nat(1);
const few = fc.oneof(fc.integer({ min: 1, max: 5 }), fc.integer({ min: 200, max: 600 }));
const picks = fc.array(fc.nat(), { minLength: 1, maxLength: 6 });
const step = <const Kind, Fields extends object>(
  kind: Kind,
  fields: { [Name in keyof Fields]: fc.Arbitrary<Fields[Name]> },
) => fc.record({ kind: fc.constant(kind), fails: fc.integer({ min: 0, max: 9 }).map((roll) => roll === 9), ...fields });
const publish = step('publish', {
  queues: fc.subarray([0, 1, 2], { minLength: 1 }),
  count: few,
  size: fc.constantFrom(1, 40, 1500),
  guaranteed: fc.constantFrom(true, true, true, false),
  liveMs: fc.constantFrom(0, 0, 0, 500, 5000),
  atHead: fc.constantFrom(false, false, false, true),
});
const steps = fc.array(
  fc.oneof(
    { weight: 4, arbitrary: publish },
    { weight: 3, arbitrary: step('receive', { queue: queueIndex, holder: holderIndex, count: few }) },
    {
      weight: 3,
      arbitrary: step('acknowledge', { queue: queueIndex, holder: holderIndex, skip: fc.constantFrom(0, 2, 50) }),
    },
    step('release', { queue: queueIndex, holder: holderIndex }),
    step('delete', { queue: queueIndex, picks }),
    step('replace', { queue: queueIndex, picks }),
    step('move', { queue: queueIndex, to: queueIndex, picks }),
    step('clear', { queue: queueIndex }),
    step('recreate', { queue: queueIndex }),
    step('wait', { ms: fc.constantFrom(600, 6000) }),
    step('restart', { crash: fc.boolean() }),
  ),
  { minLength: 10, maxLength: 30, size: 'max' },
);

test('the engine agrees with a plain model through edits, failed writes and restarts', async () => {
  const openEngine = await engines({ cachedEntries: 300, cachedEventBytes: 300_000 });
  await fc.assert(
    fc.asyncProperty(steps, async (plan) => {
      const fixture = await openEngine();
      const { clock, state } = fixture;
      const queue = (index: number) => fixture.queue(NAMES[index]);
      const stored = (index: number, event: Modelled) => event.guaranteed && NAMES[index] !== 'volatile';
      const model: Modelled[][] = NAMES.map(() => []);
      const usedReceipts = NAMES.map(() => new Set<number>());
      const freshHolders = () => NAMES.map(() => [new Holder(1), new Holder(2)]);
      let holders = freshHolders();
      let serial = 0;
      for (const name of NAMES) await fixture.createQueue(name, name !== 'volatile');

      /** Commits, and updates the model unless the write was made to fail. */
      async function attempt(fails: boolean, build: Build, update: () => void) {
        const commit = build((decide) =>
          fixture.commit((work) => {
            decide(work);
            work.put(Buffer.of(0xfe), Buffer.of(1));
            state.failing = fails;
          }),
        );
        if (fails) await expect(commit).rejects.toMatchObject({ reason: 'STORE_FAILED' });
        else await commit.then(update);
        state.failing = false;
      }
      function added(index: number, event: Omit<Modelled, 'receipt'>, entry: Entry): Modelled {
        expect(usedReceipts[index].has(entry.receipt) || entry.receipt === 0).toBe(false);
        usedReceipts[index].add(entry.receipt);
        return { ...event, receipt: entry.receipt, holder: undefined };
      }
      function pick(index: number, numbers: number[], wanted: (event: Modelled) => boolean = () => true) {
        const candidates = model[index].filter(wanted);
        return candidates.length === 0
          ? []
          : [...new Set(numbers.map((number) => candidates[number % candidates.length]))];
      }
      const withEntries = (index: number, events: Modelled[], use: (entries: Entry[]) => Promise<unknown>) =>
        queue(index).withEntries(
          events.map(({ receipt }) => receipt),
          (entries) => use(entries as Entry[]),
        );
      const drop = (index: number, events: Modelled[]) => {
        const gone = new Set(events);
        model[index] = model[index].filter((event) => !gone.has(event));
      };
      async function expire() {
        await fixture.engine.upkeep();
        await fixture.engine.upkeep();
        const expired = (event: Modelled) => event.expiresAt !== 0 && event.expiresAt <= clock.now();
        model.forEach((events, index) =>
          drop(
            index,
            events.filter((event) => expired(event) && event.holder === undefined),
          ),
        );
      }

      for (const next of plan) {
        if (next.kind === 'publish') {
          const facts = { guaranteed: next.guaranteed, expiresAt: next.liveMs && clock.now() + next.liveMs };
          const events = Array.from({ length: next.count }, () => ({
            ...facts,
            id: `${++serial}`,
            text: `${serial}`.padEnd(next.size, '.'),
          }));
          const bodies = events.map(({ text }) => body(text, facts));
          let entries: Entry[][] = [];
          await attempt(
            next.fails,
            (transact) =>
              transact(
                (work) =>
                  (entries = next.queues.map((index) =>
                    bodies.map((one) => work.enqueue(queue(index), one, clock.now(), undefined, next.atHead)),
                  )),
              ),
            () =>
              next.queues.forEach((index, at) => {
                const fresh = events.map((event, place) => added(index, event, entries[at][place]));
                model[index] = next.atHead ? [...fresh, ...model[index]] : [...model[index], ...fresh];
              }),
          );
        } else if (next.kind === 'receive') {
          const expected = model[next.queue].filter((event) => event.holder === undefined).slice(0, next.count);
          const taken = await take(queue(next.queue), holders[next.queue][next.holder], next.count);
          expect(taken.map(({ text }) => text)).toEqual(expected.map(({ text }) => text));
          for (const event of expected) event.holder = next.holder;
        } else if (next.kind === 'acknowledge' || next.kind === 'delete') {
          const events =
            next.kind === 'delete'
              ? pick(next.queue, next.picks)
              : model[next.queue].filter(
                  (event, at) => event.holder === next.holder && (!next.skip || at % next.skip !== 0),
                );
          await attempt(
            next.fails,
            (transact) =>
              withEntries(next.queue, events, (entries) =>
                transact((work) => work.removeAll(queue(next.queue), entries)),
              ),
            () => drop(next.queue, events),
          );
        } else if (next.kind === 'release') {
          queue(next.queue).leases.end(holders[next.queue][next.holder], false);
          holders[next.queue][next.holder] = new Holder(3);
          for (const event of model[next.queue]) if (event.holder === next.holder) event.holder = undefined;
          await expire();
        } else if (next.kind === 'replace') {
          const events = pick(next.queue, next.picks, (event) => event.holder === undefined);
          const texts = events.map(() => `replacement ${++serial}`);
          await attempt(
            next.fails,
            (transact) =>
              withEntries(next.queue, events, (entries) =>
                transact((work) =>
                  entries.forEach((entry, at) => work.replace(queue(next.queue), entry, body(texts[at], events[at]))),
                ),
              ),
            () => events.forEach((event, at) => Object.assign(event, { id: texts[at], text: texts[at] })),
          );
        } else if (next.kind === 'move') {
          const events = pick(next.queue, next.picks);
          const moved: Entry[] = [];
          await attempt(
            next.fails,
            (transact) =>
              withEntries(next.queue, events, (entries) =>
                transact((work) => {
                  for (const entry of entries) {
                    work.remove(queue(next.queue), entry);
                    moved.push(work.carry(entry, queue(next.to), clock.now()));
                  }
                }),
              ),
            () => {
              drop(next.queue, events);
              events.forEach((event, at) => {
                // An event that was only in memory is stored anew, and so is no longer the same stored event.
                const id = stored(next.queue, event) ? event.id : `${++serial}`;
                model[next.to].push(added(next.to, { ...event, id, expiresAt: 0 }, moved[at]));
              });
            },
          );
        } else if (next.kind === 'clear') {
          expect(await queue(next.queue).clear()).toBe(model[next.queue].length);
          model[next.queue] = [];
        } else if (next.kind === 'recreate') {
          await fixture.commit((work) => {
            const old = queue(next.queue);
            fixture.engine.dropQueue(work, old);
            fixture.engine.createQueue(work, old.options);
          });
          model[next.queue] = [];
          usedReceipts[next.queue].clear();
          holders[next.queue] = freshHolders()[0];
          await expire();
        } else if (next.kind === 'wait') {
          clock.advance(next.ms);
          await expire();
        } else {
          await fixture.restart({ crash: next.crash });
          holders = freshHolders();
          model.forEach((events, index) => (model[index] = events.filter((event) => stored(index, event))));
          for (const event of model.flat()) event.holder = undefined;
          await expire();
        }

        const storedTexts = new Map(
          model.flatMap((events, index) =>
            events.filter((event) => stored(index, event)).map(({ id, text }) => [id, text]),
          ),
        );
        expect(fixture.engine.quota.storedBytes).toBe([...storedTexts.values()].join('').length);
        for (const [index, events] of model.entries()) {
          expect(queue(index)).toMatchObject({
            length: events.length,
            bytes: events.map(({ text }) => text).join('').length,
            latestLength: events.length,
          });
          const middle = events.length >> 1;
          expect(Math.abs((await queue(index).positionAt(middle)) ?? 0)).toBe(events[middle]?.receipt ?? 0);
        }
      }

      for (const [index, events] of model.entries()) {
        const lines = (list: { receipt: number; text: string }[]) =>
          list.map(({ receipt, text }) => `${receipt} ${text}`).join('\n');
        expect(lines(await contents(queue(index)))).toBe(lines(events));
        await queue(index).clear();
      }
      expect(fixture.engine.quota).toMatchObject({ storedBytes: 0, volatileBytes: 0 });
      for (const table of ['chunk', 'chunkUse', 'page', 'directory'] as const)
        expect(await fixture.bytesIn(table)).toBe(0);
      expect(fixture.alerts.filter((code) => code !== 'STORE_FAILED')).toEqual([]);
      await fixture.close();
    }),
    { numRuns: Number(process.env.RUNS ?? 30), endOnFailure: true },
  );
});
