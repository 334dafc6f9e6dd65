import { parse } from 'lossless-json';
import { expect, it } from 'vitest';
import { parseFields } from '../../src/cli/output/type-text.js';
import { compileFilter } from '../../src/filter/filter.js';
import type { Subject } from '../../src/filter/subject.js';
import { SubscriptionIndex } from '../../src/filter/subscription-index.js';
import { defineType } from '../../src/schema/define-type.js';
import { Schema } from '../../src/schema/schema.js';
import { compile, refusal, typeOf } from '../schema/library.js';

const fields = await parseFields(`json j; json none; json list[]; string "event-kind"; string key;
  map<string, int> counts; map<string, map<string, string[]>> deep; map<string, struct { int n; }> parts[]`);
const schema = Schema.of(defineType({ name: 'Hook', fields }));
const event = parse(`{
  "j": {"n": 5, "half": 2.5, "s": "größe", "t": true, "nil": null, "a": [1, {"b": "x"}], "id": 9007199254740993,
    "at": "2020-05-01T00:00:00Z", "digits": "5", "odd key": 1, "fields": 2},
  "none": null, "list": [1, "two"], "event-kind": "push", "key": "n",
  "counts": {"a": 1}, "deep": {"a": {"b": ["x", "y"]}}, "parts": [{"p": {"n": 3}}]
}`);
const subject = (of = schema, json = event) => ({ payload: of.scan(of.encode(json)) }) as Subject;

function outcome(text: string, of = schema, json = event) {
  const filter = compileFilter(text, of);
  return filter.matches(subject(of, json)) || (filter.errors > 0 ? 'error' : false);
}

it.each([
  '`event-kind` = "push"',
  'counts.a = 1 and counts["b"] = 0 and size(counts) = 1',
  'deep.a.b[1] = "y" and size(deep.a) = 1 and size(deep.x.y) = 0 and parts[0].p.n = 3',
  'j.n = 5 and j.n = 5.0 and 4 < j.n and j.half > 2 and j.half < 3',
  'j.s = "größe" and j.s.startsWith("g") and j.s > "a" and j.s + "n" = "größen"',
  'j.t and j.t = true and not j.missing',
  'j.a[0] = 1 and j.a[1].b = \'x\' and j.a[size(j.a) - 1]["b"] = "x" and j[key] = 5',
  'j.`odd key` = 1 and j["odd key"] = 1 and j.fields = 2',
  'j.id = 9007199254740993 and j.id != 9007199254740992 and j.id > 1 and toLong(j.id) % 10 = 3',
  'j.at > date(2020, 1, 1)',
  'j.n / 2 = 2.5 and -j.half = -2.5 and (j.n & 4) = 4 and j.n + j.half = 7.5',
  'toString(j.n) = "5" and toString(j.t) = "true" and toLong(j.digits) = 5 and toInt(j.half) = 2 and toDouble(j.half) = 2.5',
  'size(j.a) = 2 and size(j.s) = 5 and size(j) = 11 and size(j.missing) = 0',
  'isSet(j.n) and isSet(j.a) and not isSet(j.nil) and not isSet(j.a[2]) and not isSet(j.n.x) and not isSet(none)',
  'j.missing = 0 and j.missing = "" and j.nil = 0 and j.a[9].x = "" and list[5] = 0',
  'j.s != 5 and j.digits != 5 and not (j.s < 5) and not (j.s > 5) and j.a != "x"',
  'list[0] = "one" or list[1] = "two"',
])('holds: %s', (text) => expect(outcome(text)).toBe(true));

it.each(['j.s + 1 = 1', 'j.n.contains("5")', 'j.n', '(j.half & 1) = 0', 'toString(j.a) = ""', 'toLong(j.t) = 1'])(
  'a value of another type is a run-time error in: %s',
  (text) => expect(outcome(text)).toBe('error'),
);

it.each([
  ['j.n = j.half', 'Both sides are json'],
  ['j[true] = 1', 'must be a string or an integer'],
  ['event-kind = "push"', 'Put the name "event-kind" in backquotes'],
  ['%text% L_EQUALS "north"', /without the percent signs.*"text".*no L_EQUALS. Write a = "text"/],
  ['%order/total% > 5', /as in "order.total"\.$/],
  ['key L_NOT_EQUALS "north"', 'Write a != "text"'],
])('refuses %s with the cure', (text, cure) =>
  expect(refusal(() => compileFilter(text, schema)).message).toMatch(cure),
);

it('explains a miss by the values that the event has', () => {
  const { detail } = compileFilter('j.s = 5 or j.nil = 1 or j.a = 1 or `event-kind` = "x"', schema).explain(subject());
  expect(detail).toBe('j.s is "größe", j.nil is unset, j.a is an object or an array, `event-kind` is "push"');
});

it('the index keeps apart filters that read one path as different types', () => {
  const index = new SubscriptionIndex<string>();
  const matching = [
    'j.n = 5',
    'j.n = 5.0',
    'j.digits = "5"',
    'j.missing = ""',
    'j.missing = 0',
    'j.n = "x" or j.n = 5 or j.n = 6',
  ];
  for (const text of [...matching, 'j.n = "5"', 'j.digits = 5', 'j.a = 0'])
    index.add(compileFilter(text, schema), text);
  const found: string[] = [];
  index.match(subject(), found);
  expect(found.sort()).toEqual(matching.sort());
});

it("looks into an imported Struct by its keys, and still by protobuf's own names", () => {
  const text =
    'syntax = "proto3"; import "google/protobuf/struct.proto"; message M { google.protobuf.Struct extra = 1; }';
  const imported = Schema.of(typeOf(compile({ 'm.proto': text }), 'M'));
  const filter = 'extra.a.b[0] = 1 and extra["fields"] = "x" and extra.fields["fields"].string_value = "x"';
  expect(outcome(filter, imported, { extra: { a: { b: [1] }, fields: 'x' } })).toBe(true);
});
