import { fromBinary, toBinary, toJson } from '@bufbuild/protobuf';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { defineType } from '../../src/schema/define-type.js';
import { protoText } from '../../src/schema/proto-text.js';
import { Schema } from '../../src/schema/schema.js';
import { anyEvent, anyEventType, eventType, field } from '../support/event-types.js';
import { compile, libraryMessage, typeOf } from './library.js';
import { legacyType, modernType } from './samples.js';

/** The class that buf makes of the text must read every payload as the type's own descriptor does, and write it back. */
function expectSameClasses(types) {
  const descriptorSet = compile(Object.fromEntries(types.map((type, index) => [`t${index}.proto`, protoText(type)])));
  for (const type of types) {
    const schema = Schema.of(type);
    const own = libraryMessage(schema);
    const compiled = libraryMessage({ descriptorSet, messageName: schema.messageName });
    for (const fields of fc.sample(anyEvent(type), 5)) {
      const payload = schema.encode(fields);
      const [theirs, ours] = [fromBinary(compiled, payload), fromBinary(own, payload)];
      expect(toBinary(compiled, theirs)).toEqual(toBinary(own, ours));
      expect(toJson(compiled, theirs)).toEqual(toJson(own, ours));
    }
  }
}

it('writes a plain type as one would by hand', () => {
  const lines = field('struct[] lines', field('string sku'), field('short quantity'));
  const first = eventType('Shop::Order', 'long id', 'int gone');
  const fields = [field('long id'), field('date placed'), field('int[][] größen'), lines];
  const type = defineType({ name: first.name, description: 'One order.', fields }, first);
  expect(protoText(type)).toBe(`syntax = "proto3";

package shop;

import "google/protobuf/timestamp.proto";

option go_package = "./shop";
option java_multiple_files = true;

// The event type Shop::Order, revision ${type.revision}.
//
// One order.
message Order {
  optional int64 id = 1;
  google.protobuf.Timestamp placed = 3;
  repeated Gru00f6u00dfenList gru00f6u00dfen = 4 [json_name = "größen"];
  repeated LinesStruct lines = 5;

  reserved 2;

  message Gru00f6u00dfenList {
    repeated int32 items = 1;
  }

  message LinesStruct {
    optional string sku = 1;
    optional int32 quantity = 2; // From -32768 to 32767.
  }
}
`);
});

it('compiles to a wire-identical class, whatever the names and the description', () => {
  const descriptions = fc.sample(fc.string({ unit: 'binary' }), 60);
  const types = fc.sample(anyEventType, 60).map((type, index) => {
    return defineType({ ...type, name: `s${index}::${type.name}`, description: descriptions[index] });
  });
  const deep = (levels) => (levels === 0 ? field('date d') : field('struct s', deep(levels - 1)));
  expectSameClasses([
    ...types,
    eventType('Deep', deep(32)),
    eventType('google', 'date google'),
    eventType('Shop::google::message', 'date d', 'int DStruct', field('struct D')),
  ]);
});

it('puts a protobuf type, with what it imports, in one file', () => {
  expectSameClasses([modernType, legacyType]);
  const legacy = typeOf(compile({ 'again.proto': protoText(legacyType) }), 'Legacy');
  expect(legacy.revision).toBe(legacyType.revision);
});

it('keeps a description inside its comment', () => {
  const description = 'a\nmessage Evil {}\r*/ \\u000a \0\u2028message Worse {}';
  const text = protoText(defineType({ name: 'Note', description }));
  const compiled = libraryMessage({ descriptorSet: compile({ 'note.proto': text }), messageName: 'events.Note' });
  expect(compiled.file.messages).toHaveLength(1);
  expect(text).not.toMatch(/\*\/|\\u|[\0\r\u2028]/);
});
