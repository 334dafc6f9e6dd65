import { create, type DescMessage, isMessage, type MessageInitShape, toBinary } from '@bufbuild/protobuf';
import { WaybillError } from '../base/errors.js';

/** An event's content: the protobuf encoding of its type's message, or its fields by name. */
export type Body = Uint8Array | object;

/** An event type, with the message that `protoc-gen-es` has generated for it. */
export interface EventClass<Schema extends DescMessage = DescMessage> {
  readonly name: string;
  readonly schema: Schema;
}

export type NameOrClass = string | EventClass;

/** What is published under a type's name, or under its class. */
export type BodyOf<Type extends NameOrClass> = Type extends EventClass<infer Schema> ? MessageInitShape<Schema> : Body;

/** Stands in for the type's name wherever events are sent, and has the compiler check their content. */
export function eventClass<Schema extends DescMessage>(name: string, schema: Schema): EventClass<Schema> {
  if (typeof name === 'string' && schema?.kind === 'message') return { name, schema };
  const example = "eventClass('Store::Order', OrderSchema)";
  throw new WaybillError('INVALID_ARGUMENT', `Give a type's name and a schema of protoc-gen-es, as in ${example}.`);
}

/** A generated message on its way to the encoder, which reports its faults as it does those of any body. */
export class ClassBody {
  constructor(
    private readonly schema: DescMessage,
    private readonly message: MessageInitShape<DescMessage>,
  ) {}

  encode(): Uint8Array {
    const { schema, message } = this;
    // The library would make an empty event of a promise or of bytes, and misread a message of another class.
    const kind = isMessage(message)
      ? message.$typeName
      : Object.prototype.toString.call(message).slice('[object '.length, -1);
    if (kind !== 'Object' && kind !== schema.typeName)
      throw new Error(`its body must be a ${schema.typeName}, not ${kind}.`);
    return toBinary(schema, create(schema, message));
  }
}

export function nameOf(type: NameOrClass): string {
  return isClass(type) ? type.name : type;
}

export function bodyOf(type: NameOrClass, body: Body): Body {
  return isClass(type) ? new ClassBody(type.schema, body as MessageInitShape<DescMessage>) : body;
}

function isClass(type: NameOrClass): type is EventClass {
  return typeof type === 'object' && type !== null && 'schema' in type;
}
