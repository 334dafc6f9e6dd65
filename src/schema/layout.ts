import { LENGTH, tag } from '../base/wire.js';
import { START_GROUP } from './cursor.js';
import { FIRST_SECOND, LAST_SECOND } from './dates.js';
import { jsonPartOf } from './json-shape.js';
import {
  type FieldShape,
  INTEGER_RANGES,
  isCollection,
  isInteger,
  isLong,
  type MapShape,
  MessageShape,
  type Shape,
  wireTypeOf,
} from './shape.js';
import { isAny, isNullValue, isScalarWrapper, JsonForm } from './well-known-json.js';

/** Field numbers below this are looked up in an array. */
const DENSE_NUMBERS = 256;

/**
 * What a message stands for. JSON shows only the first by its fields. A wrapper holds one list, map or scalar, and
 * `json` is a `google.protobuf.Value`.
 */
export type Role = 'message' | 'date' | 'entry' | 'wrapper' | 'json';

/** The key under which protobuf's JSON has a map that is in a wrapper. No map is likely to have only this one. */
const WRAPPED_MAP_KEY = '@entries';

/** A message as it lies on the wire, with all that scanning, reading and writing need worked out beforehand. */
export class Layout {
  private static readonly known = new WeakMap<Shape, Layout>();
  private static readonly entries = new WeakMap<Shape, Layout>();

  readonly slots: Slot[];
  readonly required: Slot[];
  readonly jsonForm: JsonForm | undefined;
  /** Whether it is a `google.protobuf.Any`. */
  readonly isAny: boolean;
  /** By declared name, and by JSON name. */
  readonly byName = new Map<string, Slot>();
  private readonly dense: (Slot | undefined)[];
  private readonly sparse = new Map<number, Slot>();

  private constructor(
    readonly shape: MessageShape,
    readonly role: Role,
  ) {
    this.slots = shape.fields.map((field, index) => new Slot(field, index));
    this.required = this.slots.filter((slot) => slot.field.presence === 'required');
    this.jsonForm = JsonForm.of(shape.name);
    this.isAny = isAny(shape);
    const highest = Math.max(0, ...shape.byNumber.keys());
    this.dense = Array.from({ length: Math.min(highest + 1, DENSE_NUMBERS) }, () => undefined);
    for (const slot of this.slots) {
      const { name, number, jsonName, oneof } = slot.field;
      if (number < DENSE_NUMBERS) this.dense[number] = slot;
      else this.sparse.set(number, slot);
      if (jsonName && !shape.byName.has(jsonName)) this.byName.set(jsonName, slot);
      this.byName.set(name, slot);
      // A JSON object is one level, and its Struct has been counted as that.
      if (slot.isMap && role === 'wrapper') slot.levels = 0;
      if (oneof) slot.oneof = this.slots.find((other) => other.field.oneof === oneof)?.index ?? -1;
    }
    if (role === 'date') {
      Object.assign(this.slots[0], { least: FIRST_SECOND, greatest: LAST_SECOND });
      Object.assign(this.slots[1], { least: 0, greatest: 999_999_999 });
    }
  }

  /** The message that carries a struct, a date, or a list or a map within another. */
  static of(shape: Shape): Layout {
    let layout = Layout.known.get(shape);
    if (!layout) Layout.known.set(shape, (layout = new Layout(...carrierOf(shape))));
    return layout;
  }

  static ofEntry(map: MapShape): Layout {
    let layout = Layout.entries.get(map);
    if (!layout) Layout.entries.set(map, (layout = new Layout(numbered({ key: map.key, value: map.value }), 'entry')));
    return layout;
  }

  find(number: number): Slot | undefined {
    return number < this.dense.length ? this.dense[number] : this.sparse.get(number);
  }
}

/** One field of a Layout. */
export class Slot {
  readonly name: string;
  readonly number: number;
  readonly repeated: boolean;
  readonly isMap: boolean;
  /** What one occurrence holds: the field's value, an element of its list or, for a map, an entry. */
  readonly item: Shape;
  readonly kind: Shape['kind'];
  /** Whether an occurrence is a message. */
  readonly nested: boolean;
  readonly wireType: number;
  readonly tag: number;
  /** Whether many elements may share one tag. */
  readonly packable: boolean;
  readonly implicit: boolean;
  /** Whether it is a 64-bit integer. */
  readonly long: boolean;
  /** Whether a varint has rules beyond its range. */
  readonly restricted: boolean;
  /** Whether JSON's `null` is one of its values. Anywhere else it means unset. */
  readonly takesNull: boolean;
  /** What an occurrence adds to the depth, which counts as in JSON: nothing for a message that stands for a scalar. */
  levels: number;
  /** The range of a varint, read as a signed 64-bit integer. */
  least = -Infinity;
  greatest = Infinity;
  /** The same for all members of a oneof: the index of the first. -1 outside one. */
  oneof = -1;
  private layout: Layout | undefined = undefined;

  constructor(
    readonly field: FieldShape,
    readonly index: number,
  ) {
    const { shape } = field;
    this.name = field.name;
    this.number = field.number;
    this.repeated = isCollection(shape) && !field.wrapped;
    this.isMap = this.repeated && shape.kind === 'map';
    const item = (this.item = this.repeated && shape.kind === 'list' ? shape.element : shape);
    const kind = (this.kind = this.item.kind);
    this.nested = kind === 'message' || kind === 'date' || kind === 'list' || kind === 'map';
    this.wireType = field.group ? START_GROUP : wireTypeOf(this.item);
    this.tag = tag(field.number, this.wireType);
    this.packable = this.repeated && !this.nested && this.wireType !== LENGTH;
    this.implicit = !this.repeated && field.presence === 'implicit';
    this.long = isLong(kind);
    this.restricted = kind === 'char' || (this.item.kind === 'enum' && this.item.closed);
    const isJson = jsonPartOf(item) === 'value';
    this.takesNull = !this.repeated && (isJson || isNullValue(item));
    this.levels = isJson || kind === 'date' || isScalarWrapper(item) ? 0 : 1;
    // A zigzag varint is unsigned on the wire.
    const rangeKind = kind === 'enum' ? 'int32' : kind === 'sint32' ? 'uint32' : kind;
    if (kind === 'bool') [this.least, this.greatest] = [0, 1];
    if (isInteger(rangeKind) && !this.long) [this.least, this.greatest] = INTEGER_RANGES[rangeKind].map(Number);
  }

  /** Built on first use, because a message may contain itself. */
  get inner(): Layout {
    return (this.layout ??= this.isMap ? Layout.ofEntry(this.item as MapShape) : Layout.of(this.item));
  }
}

function carrierOf(shape: Shape): [MessageShape, Role] {
  if (shape.kind === 'message') {
    const part = jsonPartOf(shape);
    if (part === 'value') return [shape, 'json'];
    return [shape, part || isScalarWrapper(shape) ? 'wrapper' : 'message'];
  }
  if (shape.kind === 'date') return [numbered({ seconds: { kind: 'int64' }, nanos: { kind: 'int32' } }), 'date'];
  const name = shape.kind === 'map' ? WRAPPED_MAP_KEY : 'items';
  return [new MessageShape().add({ name, number: 1, shape, presence: 'explicit' }), 'wrapper'];
}

function numbered(shapes: Record<string, Shape>): MessageShape {
  const message = new MessageShape();
  for (const [name, shape] of Object.entries(shapes)) {
    message.add({ name, number: message.fields.length + 1, shape, presence: 'explicit', wrapped: isCollection(shape) });
  }
  return message;
}
