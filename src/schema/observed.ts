import { create } from '@bufbuild/protobuf';
import { isLosslessNumber } from 'lossless-json';
import { type Field, FieldSchema, FieldType, MapValueSchema } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { LIMITS } from '../base/limits.js';
import { isInRange, parseDate } from './dates.js';
import { pathTo } from './field-path.js';
import { INTEGER_RANGES } from './shape.js';
import { isFieldName } from './type-names.js';
import { fitsDouble, isRecord, mismatch } from './values.js';

const { BOOLEAN, DATE, DOUBLE, INT, JSON: FREE_FORM, LONG, MAP, STRING, STRUCT } = FieldType;

/** Within a kind, each type takes the values of those before it. */
const ORDER = [INT, LONG, DOUBLE, DATE, STRING];
/** Only a whole timestamp is a date. A day alone, or a time without a zone, would not come back as it went in. */
const TIMESTAMP = /^\d{4}-\d\d-\d\d[T ]\d\d:\d\d:[0-5]\d(\.\d{1,9})?(Z|[-+]\d\d:?\d\d)$/;
/** Keys that are data and not names: numbers, days, UUIDs and hashes. */
const DATA_KEY = /^(-?\d+|\d{4}-\d\d-\d\d.*|[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}|[\da-f]{24,})$/i;

/** An object with more different keys than this is taken for a map. */
const MOST_MEMBERS = 200;

type Kind = 'numbers' | 'strings' | 'booleans' | 'objects' | 'arrays';

/** A field that is a map or `json`, and why. */
export interface Fallback {
  readonly path: string;
  readonly type: 'a map' | 'json';
  readonly reason: string;
}

/** What the samples have at one path. */
export class Observed {
  /** The fields within it, at any depth. */
  private size = 0;
  private kind: Kind | undefined;
  private type = STRING;
  private hasNull = false;
  private hasLargeInteger = false;
  private members = new Map<string, Observed>();
  /** The elements of an array, or the values of a map. */
  private inner: Observed | undefined;
  private whyMap: string | undefined;
  private whyJson: string | undefined;

  constructor(private readonly isEvent = false) {}

  get memberCount(): number {
    return this.members.size;
  }

  add(value: unknown): void {
    if (value === null || value === undefined) return void (this.hasNull = true);
    if (this.whyJson) return;
    if (Array.isArray(value)) {
      if (this.become('arrays')) for (const element of value) this.inner!.add(element);
    } else if (isRecord(value)) {
      if (this.become('objects', STRUCT)) for (const key of Object.keys(value)) this.member(key).add(value[key]);
    } else this.addScalar(value);
    this.settle();
  }

  /** Makes `json` of the largest objects until no more than this many fields are left. */
  shrinkTo(fields: number): void {
    while (this.size > fields) this.shrink();
  }

  /** The fields of an object. */
  fields(path: string, fallbacks: Fallback[]): Field[] {
    return [...this.members].map(([name, member]) => ({ ...member.field(pathTo(path, name), fallbacks, false), name }));
  }

  private field(path: string, fallbacks: Fallback[], isInner: boolean): Field {
    if (this.members.size > 0 && [...this.members.keys()].every((key) => DATA_KEY.test(key)))
      this.becomeMap('its keys are data, not names');
    // Only a field can be unset, and the JSON of a map within a list or a map could be taken for that of its wrapper.
    const whyJson =
      this.whyJson ??
      (isInner && this.hasNull ? 'it has null among its values' : undefined) ??
      (isInner ? this.whyMap : undefined);
    if (whyJson) {
      fallbacks.push({ path, type: 'json', reason: whyJson });
      return create(FieldSchema, { type: FREE_FORM });
    }
    if (!this.inner) return create(FieldSchema, { type: this.type, fields: this.fields(path, fallbacks) });
    if (this.whyMap) fallbacks.push({ path, type: 'a map', reason: this.whyMap });
    const inner = this.inner.field(`${path}[]`, fallbacks, true);
    if (!this.whyMap) return { ...inner, dimensions: inner.dimensions + 1 };
    const mapValue = create(MapValueSchema, { type: inner.type, dimensions: inner.dimensions });
    return create(FieldSchema, { type: MAP, mapValue, fields: inner.fields });
  }

  private addScalar(value: unknown): void {
    if (typeof value === 'boolean') return void this.become('booleans', BOOLEAN);
    if (typeof value === 'string') return void this.become('strings', isTimestamp(value) ? DATE : STRING);
    if (typeof value === 'number')
      return void this.become('numbers', Number.isSafeInteger(value) ? integerType(value) : DOUBLE);
    if (typeof value !== 'bigint' && !isLosslessNumber(value)) throw mismatch('a JSON value', value);
    const text = value.toString();
    const type = /^-?\d{1,19}$/.test(text) ? integerType(BigInt(text)) : DOUBLE;
    if (this.become('numbers', type)) this.hasLargeInteger ||= !fitsDouble(text);
  }

  /** Tells whether it still has one shape. */
  private become(kind: Kind, type = this.type): boolean {
    if (this.kind && this.kind !== kind) this.becomeJson(`it has both ${this.kind} and ${kind}`);
    if (this.whyJson) return false;
    if (!this.kind || ORDER.indexOf(type) > ORDER.indexOf(this.type)) this.type = type;
    this.kind = kind;
    if (kind === 'arrays') this.inner ??= new Observed();
    return true;
  }

  private member(key: string): Observed {
    let member = this.inner ?? this.members.get(key);
    if (member) return member;
    if (!this.isEvent && !isFieldName(key)) return this.becomeMap('a key is too long for a name');
    if (!this.isEvent && this.members.size >= MOST_MEMBERS)
      return this.becomeMap(`it has more than ${MOST_MEMBERS} different keys`);
    this.members.set(key, (member = new Observed()));
    return member;
  }

  private becomeMap(why: string): Observed {
    const values = new Observed();
    for (const member of this.members.values()) values.merge(member);
    [this.members, this.whyMap] = [new Map<string, Observed>(), why];
    return (this.inner = values);
  }

  private becomeJson(why: string): void {
    [this.members, this.inner, this.size] = [new Map<string, Observed>(), undefined, 0];
    this.whyJson ??= why;
  }

  private merge(other: Observed): void {
    this.hasNull ||= other.hasNull;
    this.hasLargeInteger ||= other.hasLargeInteger;
    if (other.whyJson) this.becomeJson(other.whyJson);
    if (!other.kind || !this.become(other.kind, other.type)) return;
    if (other.whyMap && !this.whyMap) this.becomeMap(other.whyMap);
    if (other.inner) this.inner!.merge(other.inner);
    for (const [key, member] of other.members) this.member(key).merge(member);
    this.settle();
  }

  private settle(): void {
    if (this.hasLargeInteger && this.type === DOUBLE) this.becomeJson('it has a number that a double would round');
    this.size = this.inner?.size ?? this.members.size;
    for (const member of this.members.values()) this.size += member.size;
  }

  private shrink(): void {
    const largest = [...this.members.values()].reduce(
      (a, b) => (b.size > a.size ? b : a),
      this.inner ?? new Observed(),
    );
    if (this.isEvent || 2 * largest.size > this.size) largest.shrink();
    else this.becomeJson(`the type would have more than ${LIMITS.typeFields} fields`);
    this.settle();
  }
}

function isTimestamp(text: string): boolean {
  const instant = TIMESTAMP.test(text) ? parseDate(text) : undefined;
  return instant !== undefined && isInRange(instant);
}

function integerType(value: number | bigint): FieldType {
  const fits = ([least, greatest]: readonly [bigint, bigint]): boolean => value >= least && value <= greatest;
  if (fits(INTEGER_RANGES.int32)) return INT;
  return fits(INTEGER_RANGES.int64) ? LONG : DOUBLE;
}
