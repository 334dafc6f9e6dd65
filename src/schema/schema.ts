import type { JsonObject } from '@bufbuild/protobuf';
import type { EventType, ProtobufDefinition } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { Decoder } from './decoder.js';
import { findMessage } from './descriptor-set.js';
import { shapeOfDescriptor } from './descriptor-shapes.js';
import { encodeMessage } from './encoder.js';
import { Fault } from './fault.js';
import { shapeOfMembers } from './field-shapes.js';
import { generatedDefinition } from './generated-descriptor.js';
import { Layout } from './layout.js';
import { PackedTypes } from './packed-types.js';
import { compileReader } from './path-reader.js';
import { type PathReader, type PathStep, PayloadView } from './payload-view.js';
import { passed, scanMessage } from './scan.js';
import type { MessageShape } from './shape.js';

const DECODER = new Decoder();

/** Checks, reads and writes the payloads of one event type. Nothing is built until it is first needed. */
export class Schema {
  private static readonly known = new WeakMap<EventType, Schema>();

  readonly name: string;
  readonly revision: string;
  private readonly strict: boolean;
  private readonly packedTypes: PackedTypes | undefined;
  private builtLayout?: Layout;
  private builtView?: PayloadView;
  private builtDefinition?: ProtobufDefinition;

  private constructor(readonly type: EventType) {
    this.name = type.name;
    this.revision = type.revision;
    this.strict = !type.allowUnknownFields;
    this.packedTypes = type.protobuf && new PackedTypes(type.protobuf.descriptorSet);
  }

  /** @param type A record that `defineType` made, and that is not changed afterwards. */
  static of(type: EventType): Schema {
    let schema = Schema.known.get(type);
    if (!schema) Schema.known.set(type, (schema = new Schema(type)));
    return schema;
  }

  get root(): MessageShape {
    return this.layout.shape;
  }

  /** A serialized FileDescriptorSet, imports included, from which any language can build the payload's class. */
  get descriptorSet(): Uint8Array {
    return this.definition.descriptorSet;
  }

  /** The payload's message in `descriptorSet`. */
  get messageName(): string {
    return this.definition.messageName;
  }

  /** Checks a payload that is being published. The view is reused by the next scan. Throws INVALID_EVENT. */
  scan(bytes: Buffer, start = 0, end = bytes.length): PayloadView {
    return this.check(bytes, start, end, this.strict);
  }

  /** Like `scan`, for an event that was accepted before: the type may have allowed unknown fields then. */
  view(bytes: Buffer, start = 0, end = bytes.length): PayloadView {
    return this.check(bytes, start, end, false);
  }

  /** Compiles a path, to be read from this Schema's views. Throws FIELD_NOT_FOUND. */
  reader(steps: readonly PathStep[]): PathReader {
    return compileReader(this.layout, steps);
  }

  /** The payload for JSON-like fields. It always passes `scan`. Throws INVALID_EVENT. */
  encode(fields: unknown): Buffer {
    try {
      return encodeMessage(this.layout, fields, this.strict, this.packedTypes);
    } catch (error) {
      throw Fault.refusal(this.name, error);
    }
  }

  /**
   * A payload as JSON, without its unset, retired and unknown fields. Throws INVALID_EVENT.
   *
   * @param strict Whether to refuse a field number that the type never had.
   */
  decode(payload: Uint8Array, strict = false): JsonObject {
    return DECODER.event(this.layout, this.checked(payload, strict));
  }

  /** A payload in protobuf's own JSON mapping, as the type's generated class would print it. Throws INVALID_EVENT. */
  protoJson(payload: Uint8Array): JsonObject {
    return new Decoder(this.packedTypes ?? new PackedTypes(undefined)).event(this.layout, this.checked(payload, false));
  }

  private checked(payload: Uint8Array, strict: boolean): Buffer {
    const bytes = Buffer.isBuffer(payload) ? payload : Buffer.from(payload.buffer, payload.byteOffset, payload.length);
    try {
      scanMessage(this.layout, bytes, 0, bytes.length, strict, 0);
    } catch (error) {
      throw Fault.refusal(this.name, error);
    }
    return bytes;
  }

  private check(bytes: Buffer, start: number, end: number, strict: boolean): PayloadView {
    const { layout } = this;
    const view = (this.builtView ??= new PayloadView(layout.slots.length)).reset(bytes);
    passed.retired = undefined;
    try {
      scanMessage(layout, bytes, start, end, strict, 0, view);
    } catch (error) {
      throw Fault.refusal(this.name, error);
    }
    view.retired = passed.retired;
    return view;
  }

  private get layout(): Layout {
    return (this.builtLayout ??= Layout.of(shapeOfType(this.type)));
  }

  private get definition(): ProtobufDefinition {
    return (this.builtDefinition ??= this.type.protobuf ?? generatedDefinition(this.name, this.root));
  }
}

/** Builds the shape afresh, and keeps nothing. */
export function shapeOfType(type: EventType): MessageShape {
  if (!type.protobuf) return shapeOfMembers(type);
  return shapeOfDescriptor(findMessage(type.protobuf.descriptorSet, type.protobuf.messageName));
}
