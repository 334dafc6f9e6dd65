import { type DescMessage, fromBinary, fromJsonString, type JsonValue, toBinary, toJson } from '@bufbuild/protobuf';
import { AnySchema, DurationSchema, FieldMaskSchema, NullValueSchema } from '@bufbuild/protobuf/wkt';
import { stringify } from 'lossless-json';
import type { MessageShape, Shape } from './shape.js';
import { mismatch } from './values.js';

/** A well-known message that JSON shows as a string. These are rare, so the library maps them. */
export class JsonForm {
  private static readonly forms = [
    new JsonForm(DurationSchema, 'a duration such as "1.5s"'),
    new JsonForm(FieldMaskSchema, 'paths such as "a.b,c"'),
  ];

  private constructor(
    private readonly message: DescMessage,
    private readonly expected: string,
  ) {}

  static of(messageName: string): JsonForm | undefined {
    return JsonForm.forms.find(({ message }) => message.typeName === messageName);
  }

  encode(value: unknown): Buffer {
    try {
      return Buffer.from(toBinary(this.message, fromJsonString(this.message, stringify(value) ?? '')));
    } catch {
      throw mismatch(this.expected, value);
    }
  }

  /** Undefined for what the form cannot show, such as a Duration whose parts differ in sign. */
  decode(bytes: Uint8Array): JsonValue | undefined {
    try {
      return toJson(this.message, fromBinary(this.message, bytes));
    } catch {
      return undefined;
    }
  }
}

/** Whether it is a message such as Int32Value, which only gives presence to one scalar and is shown as that scalar. */
export function isScalarWrapper(shape: Shape): boolean {
  if (shape.kind !== 'message' || shape.fields.length !== 1 || shape.fields[0].shape.kind === 'message') return false;
  return /^google\.protobuf\.(Double|Float|U?Int(32|64)|Bool|String|Bytes)Value$/.test(shape.name);
}

export function isNullValue(shape: Shape): boolean {
  return shape.kind === 'enum' && shape.name === NullValueSchema.typeName;
}

export function isAny({ name, fields }: MessageShape): boolean {
  return name === AnySchema.typeName && fields.map(({ shape }) => shape.kind).join() === 'string,bytes';
}
