import { quote } from '../base/errors.js';
import { KiB, LIMITS } from '../base/limits.js';
import { LENGTH, tag, VARINT, varintSize } from '../base/wire.js';
import { cursor, END_GROUP, START_GROUP, tooDeep } from './cursor.js';
import { Fault } from './fault.js';
import { pathStep } from './field-path.js';
import type { Layout, Slot } from './layout.js';
import { holderOf, type PackedTypes } from './packed-types.js';
import { PayloadWriter } from './payload-writer.js';
import { camelCase } from './proto-names.js';
import { scanMessage } from './scan.js';
import type { IntegerKind } from './shape.js';
import {
  isRecord,
  listed,
  mismatch,
  toBoolean,
  toBytes,
  toChar,
  toEnum,
  toFloat,
  toInstant,
  toInteger,
  toJsonValue,
} from './values.js';
import { isNullValue } from './well-known-json.js';

/** The largest buffer that is kept for the next event. */
const KEPT_BYTES = 256 * KiB;

/** Writes JSON-like values straight to the wire, with no message object between. */
class Encoder extends PayloadWriter {
  strict = true;
  packedTypes: PackedTypes | undefined = undefined;

  message(layout: Layout, record: unknown, depth: number): void {
    if (!isRecord(record)) throw mismatch('an object', record);
    if (layout.isAny && '@type' in record) return this.any(layout, record, depth);
    const { slots } = layout;
    let position = 0;
    let name = '';
    try {
      for (name in record) {
        const value = record[name];
        if (value === undefined) continue;
        // Members mostly come in the declared order, which saves the look-up.
        const slot =
          position < slots.length && slots[position].name === name ? slots[position] : layout.byName.get(name);
        if (value === null && !slot?.takesNull) continue;
        if (slot === undefined) {
          if (this.strict && !isRetiredName(layout, name)) throw unknownName(layout);
          continue;
        }
        position = slot.index + 1;
        if (slot.oneof >= 0 || slot.name !== name) checkAlone(layout, slot, record, name);
        this.member(slot, value, depth);
      }
      for (const slot of layout.required) {
        name = slot.name;
        if (![name, slot.field.jsonName ?? name].some((key) => isGiven(slot, record, key)))
          throw new Fault('is required');
      }
    } catch (error) {
      throw Fault.within(`.${pathStep(name)}`, error);
    }
  }

  /** Protobuf's JSON form of an `Any`: the fields of the message that it holds, beside `@type`. */
  private any(layout: Layout, { '@type': url, ...fields }: Record<string, unknown>, depth: number): void {
    const content = typeof url === 'string' ? this.packedTypes?.find(url) : undefined;
    if (!content) {
      const expected = "the URL of a message in the type's descriptor set, such as type.googleapis.com/shop.v1.Note";
      throw Fault.within('.@type', mismatch(expected, url));
    }
    const [urlSlot, valueSlot] = layout.slots;
    this.member(urlSlot, url, depth);
    const holder = holderOf(content);
    const from = this.at;
    const start = this.varint(valueSlot.tag).open();
    this.message(holder ?? content, fields, depth);
    if (holder) {
      // The bytes are those of the holder's one field, without its tag and length.
      cursor.next(this.bytes, start, this.at);
      this.bytes.copyWithin(start, cursor.start, cursor.end);
      this.at = start + cursor.end - cursor.start;
    }
    if (this.at === start) this.at = from;
    else this.close(start);
  }

  member(slot: Slot, value: unknown, depth: number): void {
    if (slot.isMap) return this.map(slot, value, depth);
    if (slot.repeated) return this.list(slot, value, depth);
    const start = this.at;
    this.varint(slot.tag).value(slot, value, depth);
    if (slot.implicit && this.isZeroFrom(start, slot)) this.at = start;
  }

  private list(slot: Slot, list: unknown, depth: number): void {
    if (!Array.isArray(list)) throw mismatch('an array', list);
    if (list.length === 0) return;
    const packed = slot.packable && !slot.field.unpacked;
    const start = packed ? this.varint(tag(slot.number, LENGTH)).open() : 0;
    let index = 0;
    try {
      for (; index < list.length; index++) {
        if (!packed) this.varint(slot.tag);
        this.value(slot, list[index], depth);
      }
    } catch (error) {
      throw Fault.within(`[${index}]`, error);
    }
    if (packed) this.close(start);
  }

  private map(slot: Slot, map: unknown, depth: number): void {
    if (!(map instanceof Map || isRecord(map))) throw mismatch('an object', map);
    const [keySlot, valueSlot] = slot.inner.slots;
    for (const [key, value] of map instanceof Map ? (map as Map<unknown, unknown>) : Object.entries(map)) {
      if (value === undefined || (value === null && !valueSlot.takesNull)) continue;
      try {
        if (depth + slot.levels > LIMITS.typeDepth) throw tooDeep();
        const start = this.varint(slot.tag).open();
        this.member(keySlot, key, depth + slot.levels);
        this.member(valueSlot, value, depth + slot.levels);
        this.close(start);
      } catch (error) {
        throw Fault.within(`[${quote(String(key))}]`, error);
      }
    }
  }

  /** One value, after its tag. */
  private value(slot: Slot, value: unknown, depth: number): void {
    const { item } = slot;
    switch (item.kind) {
      case 'string':
        if (typeof value !== 'string') throw mismatch('a string', value);
        return this.text(value);
      case 'int32':
      case 'int64':
      case 'short':
      case 'byte': {
        const plain = typeof value === 'number' && Number.isSafeInteger(value);
        return this.integer(
          plain && value >= slot.least && value <= slot.greatest ? value : toInteger(value, item.kind),
        );
      }
      case 'double':
        return this.double(typeof value === 'number' ? value : toFloat(value, 'double'));
      case 'bool':
        return this.integer(toBoolean(value) ? 1 : 0);
      case 'date':
        return this.date(value);
      case 'float':
        return this.float(toFloat(value, 'float'));
      case 'char':
        return this.integer(toChar(value));
      case 'enum':
        return this.integer(value === null && isNullValue(item) ? 0 : toEnum(value, item));
      case 'bytes': {
        const bytes = toBytes(value);
        return void this.varint(bytes.length).raw(bytes);
      }
      case 'message':
      case 'list':
      case 'map':
        return this.inner(slot, value, depth + slot.levels);
      default:
        return this.otherInteger(item.kind, toInteger(value, item.kind));
    }
  }

  private otherInteger(kind: IntegerKind, value: number | bigint): void {
    if (kind === 'sint32' || kind === 'sint64') this.zigzag(value);
    else if (kind === 'fixed32' || kind === 'sfixed32') this.fixed32(Number(value) | 0);
    else if (kind === 'fixed64' || kind === 'sfixed64') this.fixed64(value);
    else this.integer(value);
  }

  private date(value: unknown): void {
    const { seconds, nanos } = toInstant(value);
    const start = this.open();
    if (seconds !== 0) this.varint(tag(1, VARINT)).integer(seconds);
    this.number(2, nanos).close(start);
  }

  private inner(slot: Slot, value: unknown, depth: number): void {
    if (depth > LIMITS.typeDepth) throw tooDeep();
    const isGroup = slot.wireType === START_GROUP;
    const start = isGroup ? 0 : this.open();
    const layout = slot.inner;
    if (layout.jsonForm) {
      const bytes = layout.jsonForm.encode(value);
      scanMessage(layout, bytes, 0, bytes.length, this.strict, depth);
      this.raw(bytes);
    } else if (layout.role === 'wrapper') this.member(layout.slots[0], unwrapped(layout, value), depth);
    else if (layout.role === 'json') this.json(layout, toJsonValue(value), depth);
    else this.message(layout, value, depth);
    if (isGroup) this.varint(tag(slot.number, END_GROUP));
    else this.close(start);
  }

  private json(
    { slots: [nothing, number, string, boolean, object, array] }: Layout,
    value: unknown,
    depth: number,
  ): void {
    if (typeof value === 'string') this.member(string, value, depth);
    else if (typeof value === 'number') this.member(number, value, depth);
    else if (typeof value === 'boolean') this.member(boolean, value, depth);
    else this.member(value === null ? nothing : Array.isArray(value) ? array : object, value, depth);
  }

  /** Whether the field written at `start` holds zero, which for every scalar is nothing but zero bytes. */
  private isZeroFrom(start: number, slot: Slot): boolean {
    let at = start + varintSize(slot.tag);
    while (at < this.at && this.bytes[at] === 0) at++;
    return at === this.at;
  }
}

let spare: Encoder | undefined;

/** @param strict Whether to refuse a name that the type never had. Otherwise it is dropped. */
export function encodeMessage(layout: Layout, fields: unknown, strict: boolean, packedTypes?: PackedTypes): Buffer {
  const encoder = spare ?? new Encoder(4 * KiB);
  spare = undefined;
  encoder.at = 0;
  encoder.strict = strict;
  encoder.packedTypes = packedTypes;
  if (isBareStruct(layout, fields)) encoder.member(layout.slots[0], fields, 0);
  else encoder.message(layout, fields, 0);
  if (encoder.bytes.length > KEPT_BYTES) return encoder.finish();
  const payload = Buffer.allocUnsafe(encoder.at);
  encoder.bytes.copy(payload, 0, 0, encoder.at);
  spare = encoder;
  return payload;
}

/** An event that is itself a Struct has the JSON form of one, unless it spells out the message's one field. */
function isBareStruct({ role, slots }: Layout, fields: unknown): boolean {
  return role === 'wrapper' && slots[0].isMap && isRecord(fields) && !hasOnly(fields, slots[0].name);
}

/** Protobuf's JSON shows the wrapper of a list or a map within another, as in `{"items": [1, 2]}`. */
function unwrapped({ shape, slots: [slot] }: Layout, value: unknown): unknown {
  if (shape.name !== '' || !isRecord(value)) return value;
  const inner = hasOnly(value, slot.name) ? value[slot.name] : value;
  if (slot.isMap) return isRecord(inner) ? inner : value;
  return inner === null || Object.keys(value).length === 0 ? [] : inner;
}

function hasOnly(record: Record<string, unknown>, key: string): boolean {
  return Object.hasOwn(record, key) && Object.keys(record).length === 1;
}

function isGiven(slot: Slot, record: Record<string, unknown>, key: string): boolean {
  return Object.hasOwn(record, key) && record[key] !== undefined && (record[key] !== null || slot.takesNull);
}

function isRetiredName({ shape }: Layout, name: string): boolean {
  const { retiredNames } = shape;
  return retiredNames.includes(name) || (shape.name !== '' && retiredNames.some((each) => camelCase(each) === name));
}

/** Refuses two members of a oneof, and one field under both its names. */
function checkAlone(layout: Layout, slot: Slot, record: Record<string, unknown>, name: string): void {
  for (const other in record) {
    const rival = layout.byName.get(other);
    if (other === name || !rival || !isGiven(rival, record, other)) continue;
    if (rival === slot || (slot.oneof >= 0 && rival.oneof === slot.oneof)) {
      throw new Fault(`cannot be set together with ${quote(other)}`);
    }
  }
}

function unknownName({ slots }: Layout): Fault {
  const names = slots.length > 0 ? `The fields there are ${listed(slots.map((slot) => slot.name))}` : 'None is defined';
  return new Fault(`does not exist. ${names}`);
}
