import { create } from '@bufbuild/protobuf';
import { type Field, FieldSchema, FieldType } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { quote, type Reason, WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { type Members, shapeOfField } from './field-shapes.js';
import { type FieldShape, innermost, MessageShape, type Shape, shapeName } from './shape.js';
import { checkFieldName, isFieldName } from './type-names.js';

const LAST_NUMBER = 2 ** 29 - 1;
const NOTHING = new MessageShape();

/** Protobuf keeps 19,000 to 19,999 for itself. */
export function isFieldNumber(number: number): boolean {
  return Number.isInteger(number) && number >= 1 && number <= LAST_NUMBER && (number < 19_000 || number > 19_999);
}

/** Checks the fields of one type and gives each its number, against what the type was before. */
export class Numbering {
  private fieldCount = 0;

  constructor(private readonly typeName: string) {}

  members(input: Members, previous = NOTHING, path = '', depth = 0): Members {
    const pathOf = (field: Field): string => (path ? `${path}.${field.name}` : field.name);
    const retired = this.retiredNumbers(input, previous, path);
    const names = new Set<string>();
    const taken = new Set<number>();
    for (const field of input.fields) {
      this.checkField(field, pathOf(field), depth);
      if (names.has(field.name)) throw this.refusal(pathOf(field), 'is defined twice');
      names.add(field.name);
      if (field.number === 0) continue;
      this.checkNumber(field, pathOf(field), previous, retired, taken);
      taken.add(field.number);
    }

    let last = [...taken, ...retired, ...previous.byNumber.keys()].reduce((a, b) => Math.max(a, b), 0);
    const isFree = (number: number): boolean => !taken.has(number) && !retired.has(number);
    const fields = input.fields.map((field) => {
      let before = field.number === 0 ? previous.byName.get(field.name) : previous.byNumber.get(field.number);
      if (field.number === 0 && before && !(isFree(before.number) && isSameKind(before, field))) before = undefined;
      let number = field.number || (before?.number ?? 0);
      while (number === 0) {
        last = (last % LAST_NUMBER) + 1;
        if (isFieldNumber(last) && isFree(last) && !previous.byNumber.has(last)) number = last;
      }
      taken.add(number);
      return this.numbered(field, number, before, pathOf(field), depth);
    });

    const removed = previous.fields.filter(({ number }) => !taken.has(number));
    const goneNames = new Set([...input.retiredNames, ...previous.retiredNames, ...removed.map(({ name }) => name)]);
    for (const { number } of removed) retired.add(number);
    return {
      fields,
      retiredNumbers: [...retired].sort((a, b) => a - b),
      retiredNames: [...goneNames].filter((name) => !names.has(name) && isFieldName(name)).sort(),
    };
  }

  private numbered(field: Field, number: number, before: FieldShape | undefined, path: string, depth: number): Field {
    const { name, type, dimensions } = field;
    if (type !== FieldType.STRUCT) return create(FieldSchema, { name, type, dimensions, number });
    const struct = before && innermost(before.shape);
    const members = this.members(field, struct?.kind === 'message' ? struct : NOTHING, path, depth + dimensions + 1);
    return create(FieldSchema, { name, type, dimensions, number, ...members });
  }

  private retiredNumbers(input: Members, previous: MessageShape, path: string): Set<number> {
    input.retiredNames.forEach(checkFieldName);
    const bad = input.retiredNumbers.find((number) => !isFieldNumber(number));
    if (bad !== undefined) throw this.refusal(path, `retires ${bad}, which is not a field number`);
    const retired = new Set(input.retiredNumbers);
    for (const [first, last] of previous.retired) {
      // Only a descriptor reserves ranges, and one as wide as "1000 to max" was never in use.
      if (last - first >= LIMITS.typeFields) continue;
      for (let number = first; number <= last; number++) if (isFieldNumber(number)) retired.add(number);
    }
    return retired;
  }

  private checkField(field: Field, path: string, depth: number): void {
    checkFieldName(field.name);
    const isStruct = field.type === FieldType.STRUCT;
    if (++this.fieldCount > LIMITS.typeFields) throw this.refusal('', `has more than ${LIMITS.typeFields} fields`);
    if (field.type === FieldType.UNSPECIFIED || !(field.type in FieldType)) throw this.refusal(path, 'needs a type');
    if (!isStruct && field.fields.length > 0) throw this.refusal(path, 'has members, but is not a struct');
    if (depth + field.dimensions + Number(isStruct) > LIMITS.typeDepth) {
      throw this.refusal(path, `is nested more than ${LIMITS.typeDepth} levels deep`);
    }
  }

  private checkNumber(
    field: Field,
    path: string,
    previous: MessageShape,
    retired: Set<number>,
    taken: Set<number>,
  ): void {
    const states = `states the number ${field.number}`;
    const cure = 'Leave the number out to get a new one';
    if (!isFieldNumber(field.number)) {
      throw this.refusal(path, `${states}, but numbers go from 1 to ${LAST_NUMBER}, without 19000 to 19999`);
    }
    if (taken.has(field.number)) throw this.refusal(path, `${states}, which another field has`);
    if (retired.has(field.number)) {
      const reason = previous.isRetired(field.number) ? 'INCOMPATIBLE_CHANGE' : 'INVALID_EVENT_TYPE';
      throw this.refusal(path, `${states}, which is retired. ${cure}`, reason);
    }
    const before = previous.byNumber.get(field.number);
    if (before && !isSameKind(before, field)) {
      const was = `publishers know as ${shapeName(before.shape)} ${before.name}`;
      throw this.refusal(path, `${states}, which ${was}. ${cure}`, 'INCOMPATIBLE_CHANGE');
    }
  }

  private refusal(field: string, fault: string, reason: Reason = 'INVALID_EVENT_TYPE'): WaybillError {
    const subject = field ? `The field ${quote(field)} of ${this.typeName}` : `The event type ${this.typeName}`;
    return new WaybillError(reason, `${subject} ${fault}.`, { name: this.typeName, field: field.slice(0, 1024) });
  }
}

/** A struct stays the same kind whatever happens to its members, which have numbers of their own. */
function isSameKind(before: FieldShape, field: Field): boolean {
  return !before.group && kindOf(before.shape) === kindOf(shapeOfField({ ...field, fields: [] }));
}

function kindOf(shape: Shape): string {
  return shape.kind === 'list' ? `${kindOf(shape.element)}[]` : shape.kind;
}
