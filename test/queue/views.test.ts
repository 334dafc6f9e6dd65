import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Cell, Table, withLatest } from '../../src/queue/views.js';
import { body, openEngine } from './fixture.js';

test('a decision sees the ones before it, and a read only what is durable', async () => {
  const fixture = await openEngine();
  const cell = new Cell('old');
  const first = fixture.commit((work) => cell.set(work, 'new'));
  const second = fixture.commit(() => cell.value);
  expect(cell.value).toBe('old');
  expect([await first, await second, cell.value]).toEqual([undefined, 'new', 'new']);
});

test('a throw takes back all that its decision did', async () => {
  const fixture = await openEngine();
  const queue = await fixture.createQueue('q');
  const refused = fixture.commit((work) => {
    work.charge(10, 0);
    work.enqueue(queue, body('a'), 1);
    fixture.engine.dropQueue(work, queue);
    throw new Error('No.');
  });
  expect(withLatest(() => [queue.latestLength, queue.dropped, fixture.engine.queue('q')])).toEqual([0, false, queue]);
  await expect(refused).rejects.toThrow('No.');
  expect([queue.length, fixture.halts]).toEqual([0, []]);
});

test('a refusal that rests on a commit which then fails is not passed on', async () => {
  const fixture = await openEngine();
  fixture.state.failing = true;
  const creation = fixture.createQueue('q').catch(() => {});
  const refused = fixture.commit(() => {
    if (fixture.engine.queue('q')) throw new Error('It exists.');
  });
  await expect(refused).rejects.toMatchObject({ reason: 'STORE_FAILED' });
  await creation;
});

test('a table is two maps, whatever commits, throws and fails', async () => {
  const fixture = await openEngine();
  const write = fc.tuple(fc.constantFrom('a', 'b', 'c'), fc.option(fc.nat(9), { nil: undefined }));
  const decision = fc.record({ writes: fc.array(write, { maxLength: 3 }), throws: fc.boolean() });
  const round = fc.record({ decisions: fc.array(decision, { maxLength: 4 }), fails: fc.boolean() });
  await fc.assert(
    fc.asyncProperty(fc.array(round, { maxLength: 4 }), async (rounds) => {
      const table = new Table<number>();
      const shown = () => ({ rows: new Map(table.entries()), size: table.size });
      let committed = new Map<string, number>();
      for (const { decisions, fails } of rounds) {
        const latest = new Map(committed);
        fixture.state.failing = fails;
        const commits = decisions.map(({ writes, throws }) => {
          for (const [name, value] of throws ? [] : writes) {
            if (value === undefined) latest.delete(name);
            else latest.set(name, value);
          }
          return fixture.commit((work) => {
            work.put(Buffer.of(0xfe), Buffer.of());
            for (const [name, value] of writes) table.set(work, name, value);
            if (throws) throw new Error('No.');
          });
        });
        expect(withLatest(shown)).toEqual({ rows: latest, size: latest.size });
        expect(shown().rows).toEqual(committed);
        await Promise.allSettled(commits);
        if (!fails) committed = latest;
        expect([shown().rows, withLatest(shown).rows]).toEqual([committed, committed]);
      }
    }),
    { numRuns: 50 },
  );
});
