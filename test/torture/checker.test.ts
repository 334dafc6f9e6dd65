import { expect, test } from 'vitest';
import { check } from './checker.js';
import type { Entry, History } from './history.js';

const subscribed: Entry = { kind: 'subscribed', queue: 'q' };
const sent = (n: number, more = {}): Entry => ({ kind: 'sent', publisher: 'p', n, ...more });
const published = (n: number, more = {}): Entry[] => [sent(n, more), { kind: 'confirmed', publisher: 'p', n }];
const received = (n: number, receipt = n): Entry => ({ kind: 'received', queue: 'q', receipt, publisher: 'p', n });
const three = [subscribed, ...[1, 2, 3].flatMap((n) => published(n))];
const found = (...history: History) => check(history).map(({ rule, text }) => `${rule}, ${text}`);

test('passes events that come in order, and again under the same receipt', () => {
  expect(found(...three, received(1), received(2), received(1), received(2), received(3))).toEqual([]);
});

test('catches a planted loss, also of the last event and of all', () => {
  expect(found(...three, received(1), received(3))).toEqual(['lost, q: p#2 was confirmed, and never came']);
  expect(found(...three, received(1), received(2))).toEqual(['lost, q: p#3 was confirmed, and never came']);
  expect(found(...three)).toHaveLength(3);
});

test('catches a planted duplicate', () => {
  expect(found(...three, received(1), received(2), received(3), received(2, 4))).toEqual([
    'duplicated, q: p#2 has receipts 2 and 4',
  ]);
});

test('catches a planted reordering', () => {
  expect(found(...three, received(1), received(3, 2), received(2, 3))).toEqual([
    'reordered, q: p#2 first came after p#3',
  ]);
});

test('catches a receipt that is used twice, and an event that outlives its acknowledgement', () => {
  expect(found(...three, received(1), received(2), received(3, 2))).toEqual([
    'receipt reused, q: receipt 2 was that of p#2, and then of p#3',
  ]);
  const acknowledged: Entry = { kind: 'acknowledged', queue: 'q', receipt: 1 };
  expect(found(subscribed, ...published(1), received(1), acknowledged, received(1))).toEqual([
    'resurrected, q: p#1 came again after its acknowledgement',
  ]);
});

test('catches an event that nobody sent, or that the subscription does not match', () => {
  expect(found({ ...subscribed, topic: 1 }, ...published(1, { topic: 2 }), received(1), received(2))).toEqual([
    'stray, q: p#1 does not match',
    'stray, q: p#2 was never sent',
  ]);
});

test('lets an unconfirmed event come or not, but not twice', () => {
  expect(found(subscribed, sent(1), sent(2), received(2))).toEqual([]);
  expect(found(subscribed, sent(1), received(1), received(1, 2))).toHaveLength(1);
});

test('owes a queue only the matching events of a Broker that knew of its subscription', () => {
  const known: Entry = { ...subscribed, topic: 1, broker: 'A' };
  const [here, elsewhere, other] = [
    { topic: 1, broker: 'A' },
    { topic: 1, broker: 'B' },
    { topic: 2, broker: 'A' },
  ];
  expect(
    found(...published(1, here), known, ...published(2, elsewhere), ...published(3, other), ...published(4, here)),
  ).toEqual(['lost, q: p#4 was confirmed, and never came']);
});

test('takes an event that came as proof that its Broker knew of the subscription', () => {
  expect(found(...three.slice(1), received(2))).toEqual(['lost, q: p#3 was confirmed, and never came']);
});

test('excuses the last events of a subscription that ended, but no gap before them', () => {
  expect(found(...three, received(2), { kind: 'unsubscribing', queue: 'q' })).toEqual([
    'lost, q: p#1 was confirmed, and never came',
  ]);
});

test('catches members that end with different definitions', () => {
  const ending = (scope: string, broker: string, definitions = {}): Entry => ({
    kind: 'defined',
    scope,
    broker,
    definitions,
  });
  expect(found(ending('T', 'A', { x: '1' }), ending('T', 'B', { x: '1' }), ending('U', 'C'))).toEqual([]);
  expect(found(ending('T', 'A', { x: '1' }), ending('T', 'B', { x: '2', y: '3' }))).toEqual([
    'diverged, x: A has 1, but B has 2',
    'diverged, y: A has nothing, but B has 3',
  ]);
});
