import type { JsonObject, JsonValue } from '@bufbuild/protobuf';
import { LENGTH } from '../base/wire.js';
import { cursor, endOfNumber } from './cursor.js';
import { formatDate } from './dates.js';
import type { Layout, Slot } from './layout.js';
import type { FieldValue } from './payload-view.js';
import { isZero, readScalar, zeroOf } from './scalars.js';

/** A scalar's last value, a list's elements, or the bounds of each occurrence of a message. */
type Found = FieldValue | JsonValue[] | undefined;

/** Reads a message that a scan has passed. `bounds` has the start and end of each occurrence, which are merged. */
export function decodeMessage(layout: Layout, bytes: Buffer, bounds: number[]): JsonObject {
  const found = readFields(layout, bytes, bounds);
  const json: JsonObject = {};
  for (const slot of layout.slots) {
    const value = found[slot.index];
    if (value === undefined || (slot.implicit && isZero(value))) continue;
    setMember(json, slot.name, fieldJson(slot, bytes, value));
  }
  return json;
}

function readFields(layout: Layout, bytes: Buffer, bounds: number[]): Found[] {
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
      else if (!slot.packable || wireType !== LENGTH) addElement(found, slot, bytes, start, end);
      else {
        for (let next = start; next < end;) {
          addElement(found, slot, bytes, next, (next = endOfNumber(bytes, next, end, slot.wireType)));
        }
      }
    }
  }
  return found;
}

function addElement(found: Found[], slot: Slot, bytes: Buffer, start: number, end: number): void {
  const element = slot.nested
    ? nestedJson(slot.inner, bytes, [start, end])
    : scalarJson(slot, readScalar(slot.kind, bytes, start, end));
  ((found[slot.index] ??= []) as JsonValue[]).push(element);
}

function fieldJson(slot: Slot, bytes: Buffer, value: Found): JsonValue {
  if (slot.kind === 'map') return Object.fromEntries(value as [string, JsonValue][]);
  if (slot.repeated) return (value ?? []) as JsonValue[];
  if (slot.nested) return nestedJson(slot.inner, bytes, (value ?? []) as number[]);
  return scalarJson(slot, (value ?? zeroOf(slot.item)) as FieldValue);
}

function nestedJson(layout: Layout, bytes: Buffer, bounds: number[]): JsonValue {
  const special = layout.jsonForm?.decode(joined(bytes, bounds));
  if (special !== undefined) return special;
  if (layout.role === 'message') return decodeMessage(layout, bytes, bounds);
  const [first, second] = readFields(layout, bytes, bounds);
  if (layout.role === 'date') return formatDate({ seconds: Number(first ?? 0), nanos: Number(second ?? 0) });
  const json = fieldJson(layout.slots[0], bytes, first);
  return layout.role === 'wrapper' ? json : [json, fieldJson(layout.slots[1], bytes, second)];
}

function joined(bytes: Buffer, bounds: number[]): Buffer {
  return Buffer.concat(bounds.flatMap((start, index) => (index % 2 ? [] : [bytes.subarray(start, bounds[index + 1])])));
}

function scalarJson({ item, long }: Slot, value: FieldValue): JsonValue {
  if (typeof value === 'string' || typeof value === 'boolean') return value;
  if (typeof value === 'object') return value.toString('base64');
  if (typeof value === 'bigint' || long || !Number.isFinite(value)) return String(value);
  if (item.kind === 'char') return String.fromCodePoint(value);
  if (item.kind === 'enum') return item.names.get(value) ?? value;
  return item.kind === 'float' ? shortestFloat(value) : value;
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
