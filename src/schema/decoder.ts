import type { JsonObject, JsonValue } from '@bufbuild/protobuf';
import { LIMITS } from '../base/limits.js';
import { LENGTH } from '../base/wire.js';
import { cursor, endOfNumber } from './cursor.js';
import { formatDate } from './dates.js';
import { Fault } from './fault.js';
import type { Layout, Slot } from './layout.js';
import { holderOf, type PackedTypes } from './packed-types.js';
import { isZero, readScalar, zeroOf } from './scalars.js';
import { scanMessage } from './scan.js';
import type { FieldValue } from './shape.js';
import { isNullValue } from './well-known-json.js';

/** A scalar's last value, a list's elements, or the bounds of each occurrence of a message. */
type Found = FieldValue | JsonValue[] | undefined;

/** Reads payloads that a scan has passed. `bounds` has the start and end of each occurrence of a message, which are merged. */
export class Decoder {
  /** Levels around the message at hand. An `Any` hides its content from the scan, so they are counted again. */
  private depth = 0;

  /** @param protoJson Given for protobuf's own JSON mapping, which unpacks an `Any`. */
  constructor(private readonly protoJson?: PackedTypes) {}

  event(layout: Layout, bytes: Buffer): JsonObject {
    this.depth = 0;
    const bounds = [0, bytes.length];
    const isObject = layout.isAny || (layout.role === 'wrapper' && layout.slots[0].isMap);
    return this.protoJson && isObject
      ? (this.nested(layout, bytes, bounds) as JsonObject)
      : this.message(layout, bytes, bounds);
  }

  private message(layout: Layout, bytes: Buffer, bounds: number[], json: JsonObject = {}): JsonObject {
    const found = this.fields(layout, bytes, bounds);
    for (const slot of layout.slots) {
      const value = found[slot.index];
      if (value === undefined || (slot.implicit && isZero(value))) continue;
      setMember(json, this.protoJson ? (slot.field.jsonName ?? slot.name) : slot.name, this.field(slot, bytes, value));
    }
    return json;
  }

  private fields(layout: Layout, bytes: Buffer, bounds: number[]): Found[] {
    const found = new Array<Found>(layout.slots.length);
    let chosen: number[] | undefined;
    for (let index = 0; index < bounds.length; index += 2) {
      for (let at = bounds[index], limit = bounds[index + 1]; at < limit;) {
        at = cursor.next(bytes, at, limit);
        const { number, wireType, start, end } = cursor;
        const slot = layout.find(number);
        if (slot === undefined) continue;
        if (slot.oneof >= 0) {
          const rival = (chosen ??= [])[slot.oneof] ?? slot.index;
          if (rival !== slot.index) found[rival] = undefined;
          chosen[slot.oneof] = slot.index;
        }
        if (!slot.repeated && !slot.nested) found[slot.index] = readScalar(slot.kind, bytes, start, end);
        else if (!slot.repeated) ((found[slot.index] ??= []) as number[]).push(start, end);
        else if (!slot.packable || wireType !== LENGTH) this.addElement(found, slot, bytes, start, end);
        else {
          for (let next = start; next < end;) {
            this.addElement(found, slot, bytes, next, (next = endOfNumber(bytes, next, end, slot.wireType)));
          }
        }
      }
    }
    return found;
  }

  private addElement(found: Found[], slot: Slot, bytes: Buffer, start: number, end: number): void {
    const element = slot.nested
      ? this.inner(slot, bytes, [start, end])
      : this.scalar(slot, readScalar(slot.kind, bytes, start, end));
    ((found[slot.index] ??= []) as JsonValue[]).push(element);
  }

  private field(slot: Slot, bytes: Buffer, value: Found): JsonValue {
    if (slot.isMap) return Object.fromEntries((value ?? []) as [string, JsonValue][]);
    if (slot.repeated) return (value ?? []) as JsonValue[];
    if (slot.nested) return this.inner(slot, bytes, (value ?? []) as number[]);
    return this.scalar(slot, (value ?? zeroOf(slot.item)) as FieldValue);
  }

  private inner(slot: Slot, bytes: Buffer, bounds: number[]): JsonValue {
    this.depth += slot.levels;
    const json = this.nested(slot.inner, bytes, bounds);
    this.depth -= slot.levels;
    return json;
  }

  private nested(layout: Layout, bytes: Buffer, bounds: number[]): JsonValue {
    const { role, slots } = layout;
    const special = layout.isAny ? this.any(layout, bytes, bounds) : layout.jsonForm?.decode(joined(bytes, bounds));
    if (special !== undefined) return special;
    // To protobuf, the wrapper of a list or a map within another is a message like any other.
    const isPlain = role === 'message' || (this.protoJson && role === 'wrapper' && layout.shape.name === '');
    if (isPlain) return this.message(layout, bytes, bounds);
    const found = this.fields(layout, bytes, bounds);
    if (role === 'json') {
      const slot = slots.findLast(({ index }) => found[index] !== undefined);
      return slot && slot.kind !== 'enum' ? this.field(slot, bytes, found[slot.index]) : null;
    }
    if (role === 'date') return formatDate({ seconds: Number(found[0] ?? 0), nanos: Number(found[1] ?? 0) });
    const json = this.field(slots[0], bytes, found[0]);
    return role === 'wrapper' ? json : [json, this.field(slots[1], bytes, found[1])];
  }

  /** Undefined if the content is of an unknown type, or does not fit its type. The `Any` then shows its own two fields. */
  private any(layout: Layout, bytes: Buffer, bounds: number[]): JsonObject | undefined {
    if (!this.protoJson) return undefined;
    const [url = '', packed = Buffer.alloc(0)] = this.fields(layout, bytes, bounds) as [string?, Buffer?];
    const content = this.protoJson.find(url);
    if (!content || this.depth > LIMITS.typeDepth) return undefined;
    try {
      scanMessage(content, packed, 0, packed.length, false, this.depth);
    } catch (error) {
      if (error instanceof Fault) return undefined;
      throw error;
    }
    const holder = holderOf(content);
    if (!holder) return this.message(content, packed, [0, packed.length], { '@type': url });
    return { '@type': url, value: this.inner(holder.slots[0], packed, [0, packed.length]) };
  }

  private scalar({ item, long }: Slot, value: FieldValue): JsonValue {
    if (typeof value === 'string' || typeof value === 'boolean') return value;
    if (typeof value === 'object') return value.toString('base64');
    if (typeof value === 'bigint' || long || !Number.isFinite(value)) return String(value);
    if (item.kind === 'char') return this.protoJson ? value : String.fromCodePoint(value);
    if (item.kind === 'enum') return this.protoJson && isNullValue(item) ? null : (item.names.get(value) ?? value);
    return item.kind === 'float' ? shortestFloat(value) : value;
  }
}

function joined(bytes: Buffer, bounds: number[]): Buffer {
  return Buffer.concat(bounds.flatMap((start, index) => (index % 2 ? [] : [bytes.subarray(start, bounds[index + 1])])));
}

/** 0.1, and not the 0.10000000149011612 that the same float is as a double. */
function shortestFloat(value: number): number {
  for (let digits = 6; digits <= 9 && value !== 0; digits++) {
    const short = Number(value.toPrecision(digits));
    if (Math.fround(short) === value) return short;
  }
  return value;
}

function setMember(json: JsonObject, name: string, value: JsonValue): void {
  if (name !== '__proto__') json[name] = value;
  else Object.defineProperty(json, name, { value, enumerable: true, writable: true, configurable: true });
}
