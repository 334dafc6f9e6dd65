import { create } from '@bufbuild/protobuf';
import { type Field, FieldSchema, FieldType } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { quote, type Reason, WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { pathTo } from './field-path.js';
import { contentsOf, hasMembers, kindOf, type Members } from './field-shapes.js';
import { History } from './history.js';
import { type FieldShape, innermost, MessageShape, shapeName } from './shape.js';
import { checkFieldName, isFieldName } from './type-names.js';
import { fitOf } from './widening.js';

const LAST_NUMBER = 2 ** 29 - 1;
const NOTHING = new MessageShape();

/** Protobuf keeps 19,000 to 19,999 for itself. */
export function isFieldNumber(number: number): boolean {
  return Number.isInteger(number) && number >= 1 && number <= LAST_NUMBER && (number < 19_000 || number > 19_999);
}

/** Checks the fields of one type and gives each its number, against what the type was before. */
export class Numbering {
  private fieldCount = 0;

  /** @param renumberingPeer If there is one, no field keeps its number when it is widened or comes back. */
  constructor(
    private readonly typeName: string,
    private readonly renumberingPeer: string | undefined,
  ) {}

  members(input: Members, previous = NOTHING, history = History.NONE, path = '', depth = 0): Members {
    const pathOf = (field: Field): string => pathTo(path, field.name);
    const retired = this.retiredNumbers(input, previous, path);
    const revived = new Map<Field, FieldShape>();
    const revive = (field: Field, number: number): boolean => {
      // A field that was only renumbered lost its number to a clash, so that other publishers use it for something else.
      const namesake = previous.byName.get(field.name);
      if (this.renumberingPeer || (namesake && fitOf(kindOf(field), namesake.shape) === 'same')) return false;
      const past =
        retired.has(number) && previous.isRetired(number) && history.revived(number, field.name, kindOf(field));
      if (past) revived.set(field, past);
      return Boolean(past) && retired.delete(number);
    };
    const names = new Set<string>();
    const taken = new Set<number>();
    for (const field of input.fields) {
      this.checkField(field, pathOf(field), depth);
      if (names.has(field.name)) throw this.refusal(pathOf(field), 'is defined twice');
      names.add(field.name);
      if (field.number === 0) continue;
      revive(field, field.number);
      this.checkNumber(field, pathOf(field), previous, retired, taken);
      taken.add(field.number);
    }

    let last = [...taken, ...retired, ...previous.byNumber.keys()].reduce((a, b) => Math.max(a, b), 0);
    const isFree = (number: number): boolean => !taken.has(number) && !retired.has(number);
    const fields = input.fields.map((field) => {
      let before = field.number === 0 ? previous.byName.get(field.name) : previous.byNumber.get(field.number);
      if (field.number === 0 && before && !(isFree(before.number) && this.follows(before, field))) before = undefined;
      if (field.number === 0 && !before && retired.size > 0)
        history.named(field.name).some(({ number }) => revive(field, number));
      before ??= revived.get(field);
      let number = field.number || (before?.number ?? 0);
      while (number === 0) {
        last = (last % LAST_NUMBER) + 1;
        if (isFieldNumber(last) && isFree(last) && !previous.byNumber.has(last)) number = last;
      }
      taken.add(number);
      return this.numbered(field, number, before, history.within(number), pathOf(field), depth);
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

  private numbered(
    field: Field,
    number: number,
    before: FieldShape | undefined,
    history: History,
    path: string,
    depth: number,
  ): Field {
    const { name, type, dimensions, mapValue } = field;
    if (!hasMembers(field)) return create(FieldSchema, { name, type, dimensions, mapValue, number });
    const struct = before && innermost(before.shape);
    const members = this.members(
      field,
      struct?.kind === 'message' ? struct : NOTHING,
      history,
      path,
      depth + levelsOf(field),
    );
    return create(FieldSchema, { name, type, dimensions, mapValue, number, ...members });
  }

  /** Whether a field can have the number of one that the type had before. */
  private follows(before: FieldShape, field: Field): boolean {
    const fit = fitOf(kindOf(field), before.shape);
    return !before.group && (fit === 'same' || (fit === 'wider' && !this.renumberingPeer));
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
    if (++this.fieldCount > LIMITS.typeFields) throw this.refusal('', `has more than ${LIMITS.typeFields} fields`);
    for (const { type, mapValue } of contentsOf(field)) {
      if (type === FieldType.UNSPECIFIED || !(type in FieldType)) throw this.refusal(path, 'needs a type');
      if (type === FieldType.MAP && !mapValue) throw this.refusal(path, 'is a map, and needs a type for its values');
      if (type !== FieldType.MAP && mapValue) throw this.refusal(path, 'has a type for its values, but is not a map');
    }
    if (!hasMembers(field) && field.fields.length > 0) throw this.refusal(path, 'has members, but is not a struct');
    if (depth + levelsOf(field) > LIMITS.typeDepth) {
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
    const peer = this.renumberingPeer;
    const cure = `Leave the number out to get a new one${peer ? `. No field can be widened or come back under its number until the ${peer} is upgraded` : ''}`;
    if (!isFieldNumber(field.number)) {
      throw this.refusal(path, `${states}, but numbers go from 1 to ${LAST_NUMBER}, without 19000 to 19999`);
    }
    if (taken.has(field.number)) throw this.refusal(path, `${states}, which another field has`);
    if (retired.has(field.number)) {
      const reason = previous.isRetired(field.number) ? 'INCOMPATIBLE_CHANGE' : 'INVALID_EVENT_TYPE';
      throw this.refusal(
        path,
        `${states}, which is retired. Only the field that had it can come back, exactly as it was. ${cure}`,
        reason,
      );
    }
    const before = previous.byNumber.get(field.number);
    if (before && !this.follows(before, field)) {
      const was = `publishers know as ${shapeName(before.shape)} ${before.name}`;
      throw this.refusal(path, `${states}, which ${was}. ${cure}`, 'INCOMPATIBLE_CHANGE');
    }
  }

  private refusal(field: string, fault: string, reason: Reason = 'INVALID_EVENT_TYPE'): WaybillError {
    const subject = field ? `The field ${quote(field)} of ${this.typeName}` : `The event type ${this.typeName}`;
    return new WaybillError(reason, `${subject} ${fault}.`, { name: this.typeName, field: field.slice(0, 1024) });
  }
}

function levelsOf(field: Field): number {
  const holdsOthers = (type: FieldType): boolean => type === FieldType.STRUCT || type === FieldType.MAP;
  return contentsOf(field).reduce((sum, { type, dimensions }) => sum + dimensions + Number(holdsOthers(type)), 0);
}
