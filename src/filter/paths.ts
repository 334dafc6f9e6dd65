import { quote } from '../base/errors.js';
import { JSON_VALUE, type JsonPart, jsonPartOf } from '../schema/json-shape.js';
import type { Schema } from '../schema/schema.js';
import { isInteger, type MessageShape, type Shape, shapeName } from '../schema/shape.js';
import { isPlainName } from '../base/plain-name.js';
import { compile } from './compiler.js';
import { decodesEnvelope, ENVELOPE, envelopeReader, type Step, type SubjectReader } from './envelope.js';
import { characterCount } from './functions.js';
import type { Source, Span } from './source.js';
import type { Subject } from './subject.js';
import { suggestion } from './suggestion.js';
import type { Expression, Name, Path, Subscript } from './syntax.js';
import { constant, type Reading, type Term } from './term.js';
import { INDEX_OUT_OF_RANGE, type Value, type ValueType } from './value.js';

/** A path that has been found in the event type or the envelope. */
export interface Place {
  readonly shape: Shape;
  readonly reader: SubjectReader;
  readonly id: string | undefined;
  readonly decodesEnvelope: boolean;
  /** Whether it is a free-form value, or lies within one. */
  readonly inJson: boolean;
}

/** A subscript that is worked out for each event, just before its path is read. */
interface ComputedKey {
  readonly evaluate: (subject: Subject) => Value;
  value: Value;
}

/** The fields of protobuf's messages that lead to the members of a JSON object, and to the elements of an array. */
const MEMBERS = { value: ['struct_value', 'fields'], object: ['fields'] };
const ELEMENTS = { value: ['list_value', 'values'], array: ['values'] };

/** The type of a shape's values. Undefined for one that has parts and no value of its own. */
export function typeOf({ kind }: Shape): ValueType | undefined {
  if (kind === 'char' || kind === 'enum' || kind === 'string' || kind === 'date') return kind;
  if (kind === 'float' || kind === 'double') return 'double';
  if (kind === 'bool') return 'boolean';
  return isInteger(kind) ? 'integer' : undefined;
}

export function hasElements({ kind }: Shape): boolean {
  return kind === 'list' || kind === 'map' || kind === 'bytes';
}

/** Resolves the paths of one filter. */
export class Paths {
  /** Whether a path has named the key of a map as a field, or has led into `json`. */
  hasKeyPaths = false;

  constructor(
    private readonly source: Source,
    private readonly schema: Schema | undefined,
    private readonly checkAs: (expression: Expression, types: readonly ValueType[]) => Term,
  ) {}

  isField(name: string): boolean {
    return this.schema?.root.byName.has(name) ?? false;
  }

  value(place: Place, span: Span): Reading {
    const { shape, reader } = place;
    if (place.inJson)
      return { ...place, kind: 'reading', type: 'json', span, read: orFault(reader.value), json: reader.value };
    const type = typeOf(shape);
    if (type) return { ...place, kind: 'reading', type, span, read: orFault(reader.value), isSet: reader.isSet };
    const cure = hasElements(shape)
      ? 'Pick an element with [ ], or use size()'
      : 'Name one of its fields, or use isSet()';
    throw this.source.error(span, `${this.source.quote(span)} is ${shapeName(shape)}, not a single value. ${cure}.`);
  }

  measure(place: Place, measure: 'size' | 'isSet', span: Span): Reading {
    const id = place.id && `${measure} ${place.id}`;
    const [type, kind] = measure === 'size' ? (['integer', 'int32'] as const) : (['boolean', 'bool'] as const);
    return { ...place, kind: 'reading', type, span, id, shape: { kind }, read: orFault(place.reader[measure]) };
  }

  resolve(path: Path): Place {
    const schema = path.inEnvelope ? undefined : this.schemaFor(path);
    const steps: Step[] = [];
    const computed: ComputedKey[] = [];
    let shape: Shape = schema?.root ?? ENVELOPE;
    let holder = schema?.name ?? '_env';
    for (const step of path.steps) {
      const [next, ...taken] = this.step(shape, holder, step, computed);
      steps.push(...taken);
      shape = next;
      holder = this.source.quote({ start: path.start, end: step.end });
    }
    const inJson = jsonPartOf(shape) === 'value';
    this.hasKeyPaths ||= inJson;
    const plain = schema ? payloadReader(schema, steps) : envelopeReader(steps, shape);
    const reader = inJson ? jsonReader(plain, shape === JSON_VALUE) : plain;
    const route = steps.map((step) => (typeof step === 'string' ? step : [String(step.at)]));
    return {
      shape,
      inJson,
      reader: computed.length > 0 ? withKeys(reader, computed) : reader,
      id: computed.length > 0 ? undefined : JSON.stringify([schema && serialOf(schema), route]),
      decodesEnvelope: !schema && decodesEnvelope(steps),
    };
  }

  private schemaFor(path: Path): Schema {
    if (this.schema) return this.schema;
    const problem = 'A wildcard can be filtered only on the envelope, as in _env.pubId.';
    throw this.source.error(path, `${problem} To filter on ${this.source.quote(path)}, name one event type.`);
  }

  /** Where a step leads, and the steps through the payload that it stands for. */
  private step(shape: Shape, holder: string, step: Name | Subscript, computed: ComputedKey[]): [Shape, ...Step[]] {
    const part = jsonPartOf(shape);
    // A message that was imported can still be read by protobuf's own names, as in `extra.fields["a"].string_value`.
    const isOwnField =
      step.kind === 'name' && shape.kind === 'message' && shape !== JSON_VALUE && shape.byName.has(step.text);
    if (part ? !isOwnField : shape.kind === 'map' && step.kind === 'name') this.hasKeyPaths = true;
    if (part && !isOwnField) return [JSON_VALUE, ...this.intoJson(part, holder, step, computed)];
    if (step.kind === 'subscript') return this.element(shape, holder, step, computed);
    return shape.kind === 'map' && shape.key.kind === 'string'
      ? [shape.value, { at: step.text }]
      : this.field(shape, holder, step);
  }

  private intoJson(part: JsonPart, holder: string, step: Name | Subscript, computed: ComputedKey[]): Step[] {
    const key =
      step.kind === 'name' ? constant('string', step.text, step) : this.checkAs(step.key, ['string', 'integer']);
    if (key.type === 'string' && part !== 'array') return [...MEMBERS[part], keyStep(key, computed)];
    if (key.type !== 'string' && part !== 'object') return [...ELEMENTS[part], keyStep(key, computed)];
    throw this.source.error(
      step,
      `${holder} is a JSON ${part}, which has no ${part === 'array' ? 'members' : 'elements'}.`,
    );
  }

  private field(shape: Shape, holder: string, name: Name): [Shape, Step] {
    if (shape.kind !== 'message') {
      const cure = hasElements(shape) ? ' Pick an element with [ ] first.' : '';
      throw this.source.error(name, `${holder} is ${shapeName(shape)}, which has no fields.${cure}`);
    }
    const field = shape.byName.get(name.text);
    if (field) return [field.shape, field.name];
    const cure = /^null$/i.test(name.text)
      ? 'There is no null: use isSet(field).'
      : (quotingAdvice(name, shape, this.source) ??
        suggestion(name.text, shape.byName.keys(), shape === this.schema?.root ? 'Text goes in quotes. ' : ''));
    throw this.source.error(name, `${holder} has no field ${quote(name.text)}. ${cure}`);
  }

  private element(shape: Shape, holder: string, subscript: Subscript, computed: ComputedKey[]): [Shape, Step] {
    if (!hasElements(shape)) {
      const cure = shape.kind === 'string' ? ' Use charAt(text, index).' : '';
      throw this.source.error(subscript, `${holder} is ${shapeName(shape)}, which has no elements.${cure}`);
    }
    const element: Shape =
      shape.kind === 'map' ? shape.value : shape.kind === 'list' ? shape.element : { kind: 'byte' };
    const key = this.checkAs(subscript.key, [(shape.kind === 'map' && typeOf(shape.key)) || 'integer']);
    return [element, keyStep(key, computed)];
  }
}

function keyStep(key: Term, computed: ComputedKey[]): Step {
  if (key.kind === 'constant') return { at: key.value };
  const slot: ComputedKey = { evaluate: compile(key), value: 0 };
  computed.push(slot);
  return { at: () => slot.value };
}

/** @param nullIsUnset False for a field of an imported message, which is set if protobuf says so. */
function jsonReader({ value, isSet, size }: SubjectReader, nullIsUnset: boolean): SubjectReader {
  return {
    value,
    isSet: nullIsUnset ? (subject) => value(subject) !== undefined : isSet,
    size: (subject) => {
      const scalar = value(subject);
      return typeof scalar === 'string' ? characterCount(scalar) : size(subject);
    },
  };
}

/** `event-kind` reads as a subtraction, so the error would otherwise be about a field `event`. */
function quotingAdvice({ start }: Name, { fields }: MessageShape, source: Source): string | undefined {
  const meant = fields.find(({ name }) => !isPlainName(name) && name !== '' && source.text.startsWith(name, start));
  return meant && `Put the name ${quote(meant.name)} in backquotes.`;
}

const schemaSerials = new WeakMap<Schema, number>();
let schemasSeen = 0;

/** A reader fits only its own Schema: another of the same revision may have the fields in another order. */
function serialOf(schema: Schema): number {
  const serial = schemaSerials.get(schema) ?? ++schemasSeen;
  schemaSerials.set(schema, serial);
  return serial;
}

function payloadReader(schema: Schema, steps: Step[]): SubjectReader {
  const { value, isSet, size } = schema.reader(steps);
  return {
    value: (subject) => value(subject.payload) as Value | undefined,
    isSet: (subject) => isSet(subject.payload),
    size: (subject) => size(subject.payload),
  };
}

function withKeys(reader: SubjectReader, keys: readonly ComputedKey[]): SubjectReader {
  const keyed =
    <T>(read: (subject: Subject) => T) =>
    (subject: Subject): T => {
      for (const key of keys) key.value = key.evaluate(subject);
      return read(subject);
    };
  return { value: keyed(reader.value), isSet: keyed(reader.isSet), size: keyed(reader.size) };
}

function orFault(read: (subject: Subject) => Value | undefined): (subject: Subject) => Value {
  return (subject) => {
    const value = read(subject);
    if (value === undefined) throw INDEX_OUT_OF_RANGE;
    return value;
  };
}
