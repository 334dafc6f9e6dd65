import { type DescMessage, fromBinary, fromJsonString, type JsonValue, toBinary, toJson } from '@bufbuild/protobuf';
import { DurationSchema, FieldMaskSchema, ListValueSchema, StructSchema, ValueSchema } from '@bufbuild/protobuf/wkt';
import { stringify } from 'lossless-json';
import { mismatch } from './values.js';

/** A well-known message that JSON shows as something other than its fields. These are rare, so the library maps them. */
export class JsonForm {
  private static readonly forms = [
    new JsonForm(DurationSchema, 'a duration such as "1.5s"'),
    new JsonForm(FieldMaskSchema, 'paths such as "a.b,c"'),
    new JsonForm(StructSchema, 'a JSON object'),
    new JsonForm(ListValueSchema, 'a JSON array'),
    new JsonForm(ValueSchema, 'a JSON value'),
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

  /** Undefined for what the form cannot show, such as a Value that is NaN. */
  decode(bytes: Uint8Array): JsonValue | undefined {
    try {
      return toJson(this.message, fromBinary(this.message, bytes));
    } catch {
      return undefined;
    }
  }
}

/** Whether it is a message such as Int32Value, which only gives presence to one scalar and is shown as that scalar. */
export function isScalarWrapper(messageName: string): boolean {
  return /^google\.protobuf\.(Double|Float|U?Int(32|64)|Bool|String|Bytes)Value$/.test(messageName);
}
