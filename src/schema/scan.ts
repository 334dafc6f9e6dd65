import { isUtf8 } from 'node:buffer';
import { quote } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { LENGTH, VARINT } from '../base/wire.js';
import { cursor, endOfNumber, highBits, lowBits, tooDeep } from './cursor.js';
import { Fault } from './fault.js';
import { pathStep } from './field-path.js';
import type { Layout, Slot } from './layout.js';
import type { PayloadView, RetiredNumbers } from './payload-view.js';
import { readScalar, zeroOf } from './scalars.js';
import { type MessageShape, shapeName } from './shape.js';
import { Spans } from './spans.js';
import { outOfRange } from './values.js';

/** The retired numbers that scans have passed since this was last cleared. */
export const passed: { retired: RetiredNumbers | undefined } = { retired: undefined };

/**
 * Checks a message in one pass, and notes in `view` where its fields lie. Every published event comes through here, so
 * it builds no value and no path unless it fails.
 *
 * @param strict Whether to refuse a field number that the message never had.
 */
export function scanMessage(
  layout: Layout,
  bytes: Buffer,
  start: number,
  end: number,
  strict: boolean,
  depth: number,
  view?: PayloadView,
): void {
  if (depth > LIMITS.typeDepth) throw tooDeep();
  let at = start;
  let slot: Slot | undefined;
  try {
    while (at < end) {
      slot = undefined;
      const next = cursor.next(bytes, at, end);
      const { number, wireType, start: from, end: to } = cursor;
      slot = layout.find(number);
      if (slot === undefined) {
        if (strict || layout.shape.retired.length > 0) checkUnknown(layout.shape, number, strict);
      } else {
        if (wireType !== slot.wireType) checkPacked(slot, bytes, from, to, wireType);
        else if (wireType === VARINT) checkVarint(slot, bytes, from, to);
        else if (slot.kind === 'string') checkText(bytes, from, to);
        else if (slot.nested) scanMessage(slot.inner, bytes, from, to, strict, depth + slot.levels);
        if (view !== undefined) {
          if (slot.nested || slot.repeated) view.noteOccurrence(slot, at, next);
          else view.noteValue(slot, from, to);
        }
      }
      at = next;
    }
  } catch (error) {
    throw slot ? Fault.within(stepTo(slot, layout, bytes, start, at), error) : error;
  }
  if (layout.required.length > 0) checkRequired(layout, bytes, start, end);
}

function checkVarint(slot: Slot, bytes: Buffer, start: number, end: number): void {
  const low = lowBits(bytes, start);
  const value = end - start < 5 ? low : highBits(bytes, start, end) * 2 ** 32 + (low >>> 0);
  if (value < slot.least || value > slot.greatest) {
    throw outOfRange(Number.isSafeInteger(value) ? String(value) : 'a 64-bit number', slot.least, slot.greatest);
  }
  if (!slot.restricted) return;
  if (slot.item.kind !== 'enum') {
    if (value >= 0xd800 && value <= 0xdfff) throw new Fault('is half of a surrogate pair, which is no character');
  } else if (!slot.item.names.has(value)) throw new Fault(`is ${value}, which ${slot.item.name} does not have`);
}

function checkPacked(slot: Slot, bytes: Buffer, start: number, end: number, wireType: number): void {
  if (!slot.packable || wireType !== LENGTH) {
    const expected = `its type, ${shapeName(slot.item)}, has ${slot.wireType}`;
    throw new Fault(`has the wire type ${wireType}, but ${expected}. Generate the class again from the current type`);
  }
  for (let at = start; at < end;) {
    const next = endOfNumber(bytes, at, end, slot.wireType);
    if (slot.wireType === VARINT) checkVarint(slot, bytes, at, next);
    at = next;
  }
}

function checkText(bytes: Buffer, start: number, end: number): void {
  // Most text is short and ASCII, and is passed here for less than the view and the call that isUtf8 needs.
  if (end - start <= 256) {
    let bits = 0;
    let at = start;
    for (; at + 4 <= end; at += 4) bits |= bytes[at] | bytes[at + 1] | bytes[at + 2] | bytes[at + 3];
    for (; at < end; at++) bits |= bytes[at];
    if (bits < 128) return;
  }
  if (!isUtf8(new Uint8Array(bytes.buffer, bytes.byteOffset + start, end - start))) throw new Fault('is not UTF-8');
}

function checkRequired(layout: Layout, bytes: Buffer, start: number, end: number): void {
  for (const slot of layout.required) {
    let found = false;
    for (let at = start; at < end && !found; found = cursor.number === slot.number) at = cursor.next(bytes, at, end);
    if (!found) throw Fault.within(`.${slot.name}`, new Fault('is required, but is not set'));
  }
}

function checkUnknown(message: MessageShape, number: number, strict: boolean): void {
  if (message.isRetired(number)) {
    const numbers = (passed.retired ??= new Map<MessageShape, Set<number>>()).get(message) ?? new Set<number>();
    if (numbers.size < LIMITS.typeFields) passed.retired.set(message, numbers.add(number));
  } else if (strict) {
    throw new Fault(`has a field number ${number}, which the type never had. Add the field, or allow unknown fields`);
  }
}

/** The step of a path that leads to the occurrence at `at`. A fault in a packed list names only the list. */
function stepTo(slot: Slot, layout: Layout, bytes: Buffer, start: number, at: number): string {
  const name = layout.role === 'message' || layout.role === 'date' ? `.${pathStep(slot.name)}` : '';
  if (slot.isMap) return name + keyStep(slot.inner, bytes, at);
  if (!slot.repeated || slot.packable) return name;
  return `${name}[${new Spans().collect(bytes, Spans.of(start, at), layout, slot).count}]`;
}

/** Empty if the entry at `at` is too broken to tell its key. */
function keyStep(entry: Layout, bytes: Buffer, at: number): string {
  const [slot] = entry.slots;
  try {
    cursor.next(bytes, at, bytes.length);
    const keys = new Spans().collect(bytes, Spans.of(cursor.start, cursor.end), entry, slot);
    const key = keys.count === 0 ? zeroOf(slot.item) : readScalar(slot.kind, bytes, keys.start(0), keys.end(0));
    return `[${quote(String(key))}]`;
  } catch {
    return '';
  }
}
