import fc from 'fast-check';
import { expect, test } from 'vitest';
import { GapReason } from '../../../gen/ts/waybill/v1/monitor_service_pb.js';
import { RingBuffer } from '../../../src/broker/monitoring/ring-buffer.js';
import { LIMITS } from '../../../src/base/limits.js';

const all = () => true;

test('a reader gets each item once and in order, and is told exactly when and how many it missed', () => {
  const action = fc.oneof({ arbitrary: fc.constant('append'), weight: 6 }, fc.constant('interrupt'), fc.nat(4));
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 8 }), fc.array(action, { size: 'medium' }), (capacity, actions) => {
      const buffer = new RingBuffer<number>(101, capacity, () => 1);
      const breaks = new Set<number>();
      let next = 101;
      for (const step of actions) {
        if (step === 'append') buffer.append(buffer.next);
        else if (step === 'interrupt') {
          breaks.add(buffer.next);
          buffer.interrupt();
        } else {
          const { entries, gap, next: after } = buffer.read(next, all, step + 1);
          const skipped = Array.from({ length: after - entries.length - next }, (_, index) => next + index);
          expect(entries.map(({ item }) => item)).toEqual(entries.map((_, index) => after - entries.length + index));
          expect(gap !== undefined).toBe(skipped.length > 0);
          const known = gap && !skipped.some((number) => breaks.has(number));
          expect(gap?.missed).toBe(known ? BigInt(skipped.length) : undefined);
          expect(after > next).toBe(buffer.next > next);
          next = after;
        }
      }
    }),
  );
});

test.each([100, 104])('the number %i, which this run never gave out, is a gap and starts from the oldest', (from) => {
  const buffer = new RingBuffer<string>(101, 10, () => 1);
  buffer.append('a');
  buffer.append('b');
  expect(buffer.read(from, all, 10)).toMatchObject({ gap: { reason: GapReason.RESTARTED }, entries: { length: 2 } });
});

test('a page ends before it outgrows a reply', () => {
  const buffer = new RingBuffer<string>(1, 10, () => LIMITS.replyBytes / 2);
  for (const item of 'abc') buffer.append(item);
  expect(buffer.read(1, all, 10)).toMatchObject({ entries: [{ item: 'a' }, { item: 'b' }], next: 3 });
});
