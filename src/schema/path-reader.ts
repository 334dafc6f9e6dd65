import { quote, WaybillError } from '../base/errors.js';
import { cursor } from './cursor.js';
import { jsonPartOf } from './json-shape.js';
import { Layout, type Slot } from './layout.js';
import type { PathReader, PathStep, PayloadView, Subscript } from './payload-view.js';
import { isZero, readScalar, zeroOf } from './scalars.js';
import { type FieldValue, isCollection, type Shape, shapeName } from './shape.js';
import { Spans } from './spans.js';

/** Finds the values at a path. Undefined: an index is out of range. The result is reused by the next call. */
type Locate = (view: PayloadView) => Spans | undefined;
type Key = (view: PayloadView) => Subscript | undefined;

interface Place {
  readonly shape: Shape;
  readonly locate: Locate;
  /** Whether zero counts as unset. */
  readonly implicit?: boolean;
  readonly defaultValue?: FieldValue;
}

const DATE = Layout.of({ kind: 'date' });

export function compileReader(root: Layout, [first, ...rest]: readonly PathStep[]): PathReader {
  const slot = slotOf(root.shape, first);
  if (rest.length === 0 && !slot.nested && !slot.repeated) return scalarReader(slot);
  return placeReader(rest.reduce(stepInto, topLevel(root, slot)));
}

/** The usual case, read straight from where the scan left it. */
function scalarReader({ index, kind, item, implicit, field }: Slot): PathReader {
  const unset = field.defaultValue ?? zeroOf(item);
  const read = (view: PayloadView): FieldValue =>
    view.ends[index] === 0 ? unset : readScalar(kind, view.bytes, view.starts[index], view.ends[index]);
  return {
    shape: item,
    value: kind === 'string' ? (view) => (view.texts[index] ??= read(view) as string) : read,
    isSet: (view) => (implicit ? !isZero(read(view)) : view.ends[index] !== 0),
    size: (view) => (view.ends[index] === 0 ? sizeOf(unset) : view.ends[index] - view.starts[index]),
  };
}

function sizeOf(unset: FieldValue | undefined): number {
  return unset instanceof Buffer ? unset.length : 0;
}

function placeReader(place: Place): PathReader {
  const { shape, locate, implicit, defaultValue } = place;
  if (jsonPartOf(shape) === 'value') return jsonReader(place);
  const read =
    shape.kind === 'date'
      ? dateReader()
      : (bytes: Buffer, spans: Spans) => lastValue(shape, bytes, spans, defaultValue);
  const countKeys = shape.kind === 'map' ? keyCounter(Layout.ofEntry(shape)) : undefined;
  return {
    shape,
    value: (view) => {
      const spans = locate(view);
      return spans && read(view.bytes, spans);
    },
    isSet: (view) => {
      const spans = locate(view);
      return spans !== undefined && spans.count > 0 && !(implicit && isZero(read(view.bytes, spans)));
    },
    size: (view) => {
      const spans = locate(view);
      if (!spans || shape.kind === 'list') return spans?.count;
      if (spans.count === 0) return sizeOf(defaultValue);
      return countKeys ? countKeys(view.bytes, spans) : spans.end(spans.count - 1) - spans.start(spans.count - 1);
    },
  };
}

function jsonReader(place: Place): PathReader {
  const { shape, locate } = place;
  const layout = Layout.of(shape);
  const [members, elements] = [
    ['struct_value', 'fields'],
    ['list_value', 'values'],
  ].map((steps) => placeReader(steps.reduce(stepInto, place)).size);
  return {
    shape,
    value: (view) => {
      const spans = locate(view);
      return spans && jsonScalar(layout, view.bytes, spans);
    },
    isSet: (view) => (locate(view)?.count ?? 0) > 0,
    size: (view) => (members(view) || elements(view)) ?? 0,
  };
}

/** The members of a Value are a oneof, so the last one counts. */
function jsonScalar(layout: Layout, bytes: Buffer, spans: Spans): FieldValue | undefined {
  let last: Slot | undefined;
  let [start, end] = [0, 0];
  for (let index = 0; index < spans.count; index++) {
    for (let at = spans.start(index), limit = spans.end(index); at < limit;) {
      at = cursor.next(bytes, at, limit);
      const slot = layout.find(cursor.number);
      if (slot === undefined) continue;
      last = slot;
      ({ start, end } = cursor);
    }
  }
  if (last === undefined || last.kind === 'enum') return undefined;
  return last.nested ? NaN : readScalar(last.kind, bytes, start, end);
}

function topLevel(root: Layout, slot: Slot): Place {
  const { index } = slot;
  const spans = new Spans();
  const locate: Locate = ({ starts, ends }) =>
    ends[index] === 0 ? spans.clear() : spans.clear().add(starts[index], ends[index]);
  return slot.nested || slot.repeated ? member(locate, root, slot) : { shape: slot.item, locate };
}

function stepInto({ shape, locate }: Place, step: PathStep): Place {
  if (typeof step === 'string') {
    const slot = slotOf(shape, step);
    return member(locate, Layout.of(shape), slot);
  }
  const { at } = step;
  const key = typeof at === 'function' ? at : () => at;
  if (shape.kind === 'bytes') return byteAt(locate, key);
  if (shape.kind === 'map') return unwrapped(entryAt(locate, Layout.ofEntry(shape), key));
  if (shape.kind !== 'list') throw new WaybillError('FIELD_NOT_FOUND', `A ${shapeName(shape)} takes no subscript.`);
  const element: Locate = (view) => {
    const index = Number(key(view));
    const spans = locate(view);
    return spans && isIndex(index, spans.count) ? spans.keep(index) : undefined;
  };
  return unwrapped({ shape: shape.element, locate: element });
}

/** A list or a map within another is the one field of a wrapper. */
function unwrapped(place: Place): Place {
  if (!isCollection(place.shape)) return place;
  const wrapper = Layout.of(place.shape);
  return member(place.locate, wrapper, wrapper.slots[0]);
}

function member(message: Locate, layout: Layout, slot: Slot): Place {
  const values = new Spans();
  const locate: Locate = (view) => {
    const spans = message(view);
    return spans && values.collect(view.bytes, spans, layout, slot);
  };
  return { shape: slot.field.shape, locate, implicit: slot.implicit, defaultValue: slot.field.defaultValue };
}

/** The last entry with a key wins. */
function entryAt(entries: Locate, layout: Layout, key: Key): Place {
  const keyOf = keyReader(layout);
  const entry: Locate = (view) => {
    const wanted = key(view);
    const spans = entries(view);
    if (!spans || wanted === undefined) return undefined;
    const canonical = typeof wanted === 'bigint' && Number.isSafeInteger(Number(wanted)) ? Number(wanted) : wanted;
    for (let index = spans.count - 1; index >= 0; index--) {
      if (keyOf(view.bytes, spans, index) === canonical) return spans.keep(index);
    }
    return spans.clear();
  };
  const values = new Spans();
  // An entry may leave out a value of zero, and is set all the same: an empty span stands for it.
  const locate: Locate = (view) => {
    const spans = entry(view);
    if (!spans || spans.count === 0) return spans;
    values.collect(view.bytes, spans, layout, layout.slots[1]);
    return values.count > 0 ? values : values.add(0, 0);
  };
  return { shape: layout.slots[1].item, locate };
}

function byteAt(bytes: Locate, key: Key): Place {
  const locate: Locate = (view) => {
    const index = Number(key(view));
    const spans = bytes(view);
    if (!spans || spans.count === 0) return undefined;
    const start = spans.keep(spans.count - 1).start(0);
    return isIndex(index, spans.end(0) - start) ? spans.clear().add(start + index, start + index + 1) : undefined;
  };
  return { shape: RAW_BYTE, locate };
}

/** An element of `bytes`, which unlike a `byte` field is not a varint. */
const RAW_BYTE: Shape = { kind: 'byte' };

function lastValue(shape: Shape, bytes: Buffer, spans: Spans, defaultValue?: FieldValue): FieldValue {
  if (spans.count === 0) return defaultValue ?? zeroOf(shape);
  const start = spans.start(spans.count - 1);
  const end = spans.end(spans.count - 1);
  if (start === end) return zeroOf(shape);
  return shape === RAW_BYTE ? bytes.readInt8(start) : readScalar(shape.kind, bytes, start, end);
}

function memberReader(layout: Layout, slot: Slot): (bytes: Buffer, message: Spans) => FieldValue {
  const values = new Spans();
  return (bytes, message) => lastValue(slot.item, bytes, values.collect(bytes, message, layout, slot));
}

function dateReader(): (bytes: Buffer, date: Spans) => number {
  const [seconds, nanos] = DATE.slots.map((slot) => memberReader(DATE, slot));
  return (bytes, date) => Number(seconds(bytes, date)) * 1000 + Math.floor(Number(nanos(bytes, date)) / 1e6);
}

function keyReader(layout: Layout): (bytes: Buffer, entries: Spans, index: number) => FieldValue {
  const read = memberReader(layout, layout.slots[0]);
  const entry = new Spans();
  return (bytes, entries, index) => read(bytes, entry.clear().add(entries.start(index), entries.end(index)));
}

function keyCounter(layout: Layout): (bytes: Buffer, entries: Spans) => number {
  const keyOf = keyReader(layout);
  return (bytes, entries) => new Set(Array.from({ length: entries.count }, (_, at) => keyOf(bytes, entries, at))).size;
}

function isIndex(index: number, length: number): boolean {
  return Number.isInteger(index) && index >= 0 && index < length;
}

function slotOf(shape: Shape, step: PathStep | undefined): Slot {
  const name = typeof step === 'string' ? step : '';
  const slot = shape.kind === 'message' ? Layout.of(shape).byName.get(name) : undefined;
  if (slot) return slot;
  throw new WaybillError('FIELD_NOT_FOUND', `There is no field ${quote(name)}.`, { field: name });
}
