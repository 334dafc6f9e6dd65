import { create } from '@bufbuild/protobuf';
import { isLosslessNumber } from 'lossless-json';
import { type EventType, type Field, FieldSchema, FieldType } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { tooDeep } from './cursor.js';
import { isInRange, parseDate } from './dates.js';
import { defineType } from './define-type.js';
import { Fault } from './fault.js';
import { INTEGER_RANGES } from './shape.js';
import { checkTypeName, isFieldName } from './type-names.js';
import { isRecord, mismatch } from './values.js';

const { BOOLEAN, DATE, DOUBLE, INT, LONG, STRING, STRUCT } = FieldType;

/** Within a family, each type takes all the values of those before it. */
const FAMILIES = [
  { name: 'a number', types: [INT, LONG, DOUBLE] },
  { name: 'a string', types: [DATE, STRING] },
  { name: 'a boolean', types: [BOOLEAN] },
  { name: 'an object', types: [STRUCT] },
];

/** The narrowest type that takes all the samples. A field that is only ever null or empty becomes a string. */
export function inferType(name: string, samples: Iterable<unknown>): EventType {
  const inference = new TypeInference(name);
  for (const sample of samples) inference.add(sample);
  return inference.type();
}

/** The same a sample at a time, for a file that is read as a stream. */
export class TypeInference {
  private readonly root = new Observed();
  private sampleCount = 0;
  private fieldCount = 0;

  constructor(private readonly name: string) {
    checkTypeName(name);
  }

  /** Throws INVALID_EVENT if no type could take both this sample and the earlier ones. */
  add(sample: unknown): void {
    this.sampleCount++;
    try {
      if (!isRecord(sample)) throw mismatch('an object', sample);
      this.observe(this.root, sample, 0);
    } catch (error) {
      throw Fault.refusal(this.name, error);
    }
  }

  type(): EventType {
    if (this.sampleCount === 0) throw new WaybillError('INVALID_ARGUMENT', 'There is no event to infer a type from.');
    return defineType({ name: this.name, fields: this.root.field('').fields });
  }

  private observe(seen: Observed, value: unknown, depth: number): void {
    if (!Array.isArray(value)) seen.widen(typeOf(value), value);
    if (!Array.isArray(value) && !isRecord(value)) return;
    if (depth > LIMITS.typeDepth) throw tooDeep();
    const element = Array.isArray(value) ? seen.elements(value) : undefined;
    for (const [key, inner] of Object.entries(value)) {
      try {
        const target = element ?? this.member(seen, key);
        if (element || (inner !== null && inner !== undefined)) this.observe(target, inner, depth + 1);
      } catch (error) {
        throw Fault.within(element ? `[${key}]` : `.${key}`, error);
      }
    }
  }

  private member({ members }: Observed, name: string): Observed {
    let member = members.get(name);
    if (member) return member;
    if (!isFieldName(name)) {
      throw new Fault('needs another name, of letters, digits, _ and $, that starts with neither a digit nor _');
    }
    if (++this.fieldCount > LIMITS.typeFields) throw new Fault(`is one more than ${LIMITS.typeFields} fields`);
    members.set(name, (member = new Observed()));
    return member;
  }
}

/** What has been seen at one path. */
class Observed {
  readonly members = new Map<string, Observed>();
  private type: FieldType | undefined;
  private element: Observed | undefined;

  widen(type: FieldType, value: unknown): void {
    if (this.element) throw mismatch('an array, as it was before', value);
    const { name, types } = familyOf(this.type ?? type);
    if (!types.includes(type)) throw mismatch(`${name}, as it was before`, value);
    this.type = types[Math.max(types.indexOf(type), types.indexOf(this.type ?? type))];
  }

  elements(value: unknown[]): Observed {
    if (this.type) throw mismatch(`${familyOf(this.type).name}, as it was before`, value);
    return (this.element ??= new Observed());
  }

  field(name: string, dimensions = 0): Field {
    if (this.element) return this.element.field(name, dimensions + 1);
    const fields = [...this.members].map(([memberName, member]) => member.field(memberName));
    return create(FieldSchema, { name, type: this.type ?? STRING, dimensions, fields });
  }
}

function familyOf(type: FieldType): (typeof FAMILIES)[number] {
  return FAMILIES.filter(({ types }) => types.includes(type))[0];
}

function typeOf(value: unknown): FieldType {
  if (typeof value === 'boolean') return BOOLEAN;
  if (typeof value === 'string') {
    const instant = parseDate(value);
    return instant && isInRange(instant) ? DATE : STRING;
  }
  if (typeof value === 'number') return Number.isSafeInteger(value) ? integerType(BigInt(value)) : DOUBLE;
  if (typeof value === 'bigint') return integerType(value);
  if (isLosslessNumber(value)) return /^-?\d{1,19}$/.test(value.value) ? integerType(BigInt(value.value)) : DOUBLE;
  if (isRecord(value)) return STRUCT;
  throw mismatch('a string, a number, a boolean, an object or an array', value);
}

function integerType(value: bigint): FieldType {
  const fits = ([least, greatest]: readonly [bigint, bigint]): boolean => value >= least && value <= greatest;
  if (fits(INTEGER_RANGES.int32)) return INT;
  return fits(INTEGER_RANGES.int64) ? LONG : DOUBLE;
}
