import { describe, expect, test } from 'vitest';
import { Arrivals } from '../../bench/kit/arrivals.js';
import { eventObject, events, FIELDS, serialOf, TYPE } from '../../bench/kit/events.js';
import { figureOf, formatFigure } from '../../bench/kit/figure.js';
import { interleave, warmUp } from '../../bench/kit/rounds.js';
import { pump } from '../../bench/kit/traffic.js';
import { defineType } from '../../src/schema/define-type.js';
import { Schema } from '../../src/schema/schema.js';

const event = events();

test.each([256, 65_536])('an event is exactly %i bytes, with ten fields set and its serial number', (bytes) => {
  const payload = events({ bytes })(123_456_789);
  const fields = Schema.of(defineType({ name: TYPE, fields: FIELDS })).decode(payload);
  expect(payload).toHaveLength(bytes);
  expect(Object.keys(fields)).toHaveLength(10);
  expect(fields.id).toBe('1123456789');
  expect(serialOf(payload)).toBe(123_456_789);
});

test('an event as an object is encoded to the same bytes', () => {
  expect(Schema.of(defineType({ name: TYPE, fields: FIELDS })).encode(eventObject(7))).toEqual(event(7));
});

test('a system is warmed up for as long as it gains speed', async () => {
  let rounds = 0;
  await warmUp({ scaled: (count) => count }, async () => Math.min(++rounds, 35));
  expect(rounds).toBe(50);
});

describe('the check of arrivals', () => {
  function receive(messages: Buffer[]) {
    const arrivals = new Arrivals();
    const checked = arrivals.reach(3);
    for (const message of messages) arrivals.take(message);
    return checked;
  }

  test('passes events that come once and in order, alone or packed', async () => {
    await expect(receive([event(0), Buffer.concat([event(1), event(2)])])).resolves.toBeUndefined();
  });

  test.each([
    ['missing', [0, 2, 3], 'Event 2 arrived when event 1 was due.'],
    ['repeated', [0, 0, 1], 'Event 0 arrived when event 1 was due.'],
    ['out of order', [1, 0, 2], 'Event 1 arrived when event 0 was due.'],
    ['one too many', [0, 1, 2, 3], '4 events arrived, and 3 were due.'],
  ])('fails an event that is %s', async (_, serials, message) => {
    await expect(receive(serials.map(event))).rejects.toThrow(message);
  });

  test('fails an event that is cut short', async () => {
    await expect(receive([event(0).subarray(0, 100)])).rejects.toThrow('A message of 100 bytes arrived.');
  });
});

test('a publisher fills its window and never passes it', async () => {
  let [unconfirmed, most] = [0, 0];
  const publish = async () => {
    most = Math.max(most, ++unconfirmed);
    await new Promise(setImmediate);
    unconfirmed--;
  };
  expect(await pump(publish, (sent) => sent < 2500)).toBe(2500);
  expect(most).toBe(1000);
});

test('contenders warm up unmeasured, and then take turns to go first', async () => {
  let turn = 0;
  expect(await interleave(['a', 'b'], async () => turn++, 2)).toEqual([
    [4, 7],
    [5, 6],
  ]);
});

test('a target is judged by the median, not by the best round', () => {
  expect(formatFigure(figureOf('Ratio', 'times', [3, 1, 1.5], { atLeast: 2 }))).toMatch(/1\.5 times +1 to 3 .*MISSED$/);
  expect(formatFigure(figureOf('Ratio', 'times', [3, 1, 1.5], { atMost: 2 }))).toMatch(/: met$/);
});
