import { quote } from '../base/errors.js';
import { KiB, LIMITS } from '../base/limits.js';
import { LENGTH, tag, VARINT, varintSize } from '../base/wire.js';
import { END_GROUP, START_GROUP, tooDeep } from './cursor.js';
import { Fault } from './fault.js';
import type { Layout, Slot } from './layout.js';
import { PayloadWriter } from './payload-writer.js';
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
} from './values.js';

/** The largest buffer that is kept for the next event. */
const KEPT_BYTES = 256 * KiB;

/** Writes JSON-like values straight to the wire, with no message object between. */
class Encoder extends PayloadWriter {
  strict = true;

  message(layout: Layout, record: unknown, depth: number): void {
    if (!isRecord(record)) throw mismatch('an object', record);
    const { slots } = layout;
    let position = 0;
    let name = '';
    try {
      for (name in record) {
        const value = record[name];
        if (value === null || value === undefined) continue;
        // Members mostly come in the declared order, which saves the look-up.
        const slot =
          position < slots.length && slots[position].name === name ? slots[position] : layout.byName.get(name);
        if (slot === undefined) {
          if (this.strict && !layout.shape.retiredNames.includes(name)) throw unknownName(layout);
          continue;
        }
        position = slot.index + 1;
        if (slot.oneof >= 0 || slot.name !== name) checkAlone(layout, slot, record, name);
        this.member(slot, value, depth);
      }
      for (const slot of layout.required) {
        name = slot.name;
        if ((record[name] ?? record[slot.field.jsonName ?? name] ?? null) === null) throw new Fault('is required');
      }
    } catch (error) {
      throw Fault.within(`.${name}`, error);
    }
  }

  private member(slot: Slot, value: unknown, depth: number): void {
    if (slot.kind === 'map') return this.map(slot, value, depth);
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
      if (value === null || value === undefined) continue;
      try {
        if (depth >= LIMITS.typeDepth) throw tooDeep();
        const start = this.varint(slot.tag).open();
        this.member(keySlot, key, depth + 1);
        this.member(valueSlot, value, depth + 1);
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
        return this.integer(toEnum(value, item));
      case 'bytes': {
        const bytes = toBytes(value);
        return void this.varint(bytes.length).raw(bytes);
      }
      case 'message':
      case 'list':
      case 'map':
        return this.inner(slot, value, depth + 1);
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
    } else if (layout.role === 'wrapper') this.member(layout.slots[0], value, depth);
    else this.message(layout, value, depth);
    if (isGroup) this.varint(tag(slot.number, END_GROUP));
    else this.close(start);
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
export function encodeMessage(layout: Layout, fields: unknown, strict: boolean): Buffer {
  const encoder = spare ?? new Encoder(4 * KiB);
  spare = undefined;
  encoder.at = 0;
  encoder.strict = strict;
  encoder.message(layout, fields, 0);
  if (encoder.bytes.length > KEPT_BYTES) return encoder.finish();
  const payload = Buffer.allocUnsafe(encoder.at);
  encoder.bytes.copy(payload, 0, 0, encoder.at);
  spare = encoder;
  return payload;
}

/** Refuses two members of a oneof, and one field under both its names. */
function checkAlone(layout: Layout, slot: Slot, record: Record<string, unknown>, name: string): void {
  for (const other in record) {
    const rival = other === name || (record[other] ?? null) === null ? undefined : layout.byName.get(other);
    if (rival === slot || (slot.oneof >= 0 && rival?.oneof === slot.oneof)) {
      throw new Fault(`cannot be set together with ${quote(other)}`);
    }
  }
}

function unknownName({ slots }: Layout): Fault {
  const names = slots.length > 0 ? `The fields there are ${listed(slots.map((slot) => slot.name))}` : 'None is defined';
  return new Fault(`does not exist. ${names}`);
}
