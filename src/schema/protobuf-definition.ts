import { create, type DescMessage } from '@bufbuild/protobuf';
import { DescriptorProto_ReservedRangeSchema } from '@bufbuild/protobuf/wkt';
import type { ProtobufDefinition } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { quote, WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { definitionOf, pickMessage, readMessages } from './descriptor-set.js';
import { shapeOfDescriptor } from './descriptor-shapes.js';
import { isFieldNumber } from './numbering.js';
import { innermost, type MessageShape, messagesOf, type NumberRange } from './shape.js';

/** Checks a user's message, and reserves in it what the type had before and has no longer. */
export function defineProtobuf(input: ProtobufDefinition, previous?: MessageShape): [ProtobufDefinition, MessageShape] {
  if (input.file !== '') {
    const cure = 'Apply the configuration with "waybill config apply", which compiles it';
    throw new WaybillError('INVALID_EVENT_TYPE', `A server does not read the file ${quote(input.file)}. ${cure}.`);
  }
  if (input.descriptorSet.length > LIMITS.descriptorBytes) {
    const cure = '"waybill type import" sends only what the message needs';
    throw new WaybillError('LIMIT_EXCEEDED', `The descriptor set is over ${LIMITS.descriptorBytes} bytes. ${cure}.`);
  }
  const messages = readMessages(input.descriptorSet);
  const message = pickMessage(messages, input.messageName);
  const shape = checkedShape(message);
  if (previous) reserveRemoved(message, previous);
  return [definitionOf(message, messages), shape];
}

/** A compiler would refuse these, but a set need not come from one. */
function checkedShape(root: DescMessage): MessageShape {
  const invalid = (name: string, fault: string): WaybillError =>
    new WaybillError('INVALID_EVENT_TYPE', `The message ${quote(name)} ${fault}.`);
  const shape = shapeOfDescriptor(root);
  let count = 0;
  for (const { name, fields, byName, byNumber } of messagesOf(shape)) {
    if ((count += fields.length) > LIMITS.typeFields) {
      throw invalid(root.typeName, `has more than ${LIMITS.typeFields} fields`);
    }
    if (Math.min(byName.size, byNumber.size) < fields.length) throw invalid(name, 'uses a field name or number twice');
    const bad = fields.find(({ number }) => !isFieldNumber(number));
    if (bad) throw invalid(name, `gives ${bad.name} the number ${bad.number}, which is not a field number`);
  }
  return shape;
}

function reserveRemoved(root: DescMessage, previousRoot: MessageShape): void {
  const pairs = new Map([[root, previousRoot]]);
  for (const [{ proto, fields }, previous] of pairs) {
    const numbers = new Set(fields.map(({ number }) => number));
    const removed = previous.fields.filter(({ number }) => !numbers.has(number));
    const gone = [...previous.retired, ...removed.map(({ number }): NumberRange => [number, number])];
    const own = proto.reservedRange.map(({ start, end }): NumberRange => [start, end - 1]);
    const missing = without(gone, [...own, ...fields.map(({ number }): NumberRange => [number, number])]);
    for (const [start, last] of missing) {
      proto.reservedRange.push(create(DescriptorProto_ReservedRangeSchema, { start, end: last + 1 }));
    }
    const known = new Set([...proto.reservedName, ...fields.map(({ name }) => name)]);
    const names = [...previous.retiredNames, ...removed.map(({ name }) => name)];
    proto.reservedName.push(...names.filter((name) => !known.has(name) && /^\w+$/.test(name)));

    for (const { number, message } of fields) {
      const before = previous.byNumber.get(number);
      const inner = before && innermost(before.shape);
      if (message && inner?.kind === 'message' && !pairs.has(message)) pairs.set(message, inner);
    }
  }
}

/** The parts of `ranges` that no hole covers. */
function without(ranges: NumberRange[], holes: NumberRange[]): NumberRange[] {
  const sorted = holes.toSorted((a, b) => a[0] - b[0]);
  return ranges.flatMap(([first, last]) => {
    const parts: NumberRange[] = [];
    for (const [from, to] of sorted) {
      if (to < first || from > last) continue;
      if (from > first) parts.push([first, from - 1]);
      first = to + 1;
    }
    return first <= last ? [...parts, [first, last] as const] : parts;
  });
}
