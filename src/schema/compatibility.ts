import type { EventType } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { shapeOfType } from './schema.js';
import { type EnumShape, type FieldShape, innermost, type MessageShape, type Shape, shapeName } from './shape.js';

/** The kinds that read every value of a kind as that same value, from the same bytes. */
const WIDER: Partial<Record<Shape['kind'], Shape['kind'][]>> = {
  byte: ['short', 'int32', 'int64'],
  short: ['int32', 'int64'],
  char: ['int32', 'int64', 'uint32', 'uint64'],
  int32: ['int64'],
  uint32: ['int64', 'uint64'],
  sint32: ['sint64'],
  enum: ['int32', 'int64'],
  string: ['bytes'],
};

/** Says, a sentence each, why a payload written for `previous` might be refused or misread under `next`. */
export function wireIncompatibilities(previous: EventType, next: EventType): string[] {
  const problems: string[] = [];
  const pending: [MessageShape, MessageShape, string][] = [[shapeOfType(previous), shapeOfType(next), '']];
  const compared = new Map<MessageShape, Set<MessageShape>>();
  for (const [before, after, path] of pending) {
    const partners = compared.get(before) ?? new Set();
    if (partners.has(after)) continue;
    compared.set(before, partners.add(after));
    for (const field of after.fields) {
      const problem = problemOf(field, before, after);
      if (problem) problems.push(`The field ${path}${field.name} (number ${field.number}) ${problem}.`);
      const old = before.byNumber.get(field.number);
      const [from, to] = [old && innermost(old.shape), innermost(field.shape)];
      if (!problem && from?.kind === 'message' && to.kind === 'message')
        pending.push([from, to, `${path}${field.name}.`]);
    }
  }
  return problems;
}

function problemOf(field: FieldShape, before: MessageShape, after: MessageShape): string | undefined {
  const old = before.byNumber.get(field.number);
  if (field.presence === 'required' && old?.presence !== 'required') return 'is newly required';
  if (!old) {
    if (before.isRetired(field.number)) return 'takes a number that was retired';
    const namesake = before.byName.get(field.name);
    // A field that is defined field by field and retyped takes a new number by design.
    const isMoved = namesake && !after.byNumber.has(namesake.number) && reads(field.shape, namesake.shape);
    return isMoved && after.name !== '' ? `had the number ${namesake.number}` : undefined;
  }
  if (!reads(field.shape, old.shape)) return `was ${shapeName(old.shape)} and is now ${shapeName(field.shape)}`;
  if (Boolean(old.group) !== Boolean(field.group)) return 'changes between a group and a message';
  const [from, to] = [innermost(old.shape), innermost(field.shape)];
  const enumProblem = from.kind === 'enum' && to.kind === 'enum' && enumProblemOf(from, to);
  if (enumProblem) return enumProblem;
  if (field.oneof === undefined) return undefined;
  const rival = after.fields.find(({ number, oneof }) => {
    const other = oneof === field.oneof && number < field.number ? before.byNumber.get(number) : undefined;
    return other && (old.oneof === undefined || other.oneof !== old.oneof);
  });
  return rival && `could be set together with ${rival.name}, and now cannot`;
}

/** A payload holds only the number, so a name that moves gives old payloads another meaning. */
function enumProblemOf(before: EnumShape, after: EnumShape): string | undefined {
  for (const [name, number] of before.numbers) {
    const now = after.numbers.get(name) ?? number;
    if (now !== number) return `moves the enum value ${name} from ${number} to ${now}`;
  }
  const lost = after.closed && [...before.names].find(([number]) => !after.names.has(number));
  return lost ? `no longer takes ${lost[1]}` : undefined;
}

function reads(reader: Shape, written: Shape): boolean {
  if (reader.kind === 'list' && written.kind === 'list') return reads(reader.element, written.element);
  if (reader.kind === 'map' && written.kind === 'map') {
    return reads(reader.key, written.key) && reads(reader.value, written.value);
  }
  return reader.kind === written.kind || (WIDER[written.kind]?.includes(reader.kind) ?? false);
}
