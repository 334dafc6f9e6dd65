import { create, toBinary } from '@bufbuild/protobuf';
import {
  type DescriptorProto,
  DescriptorProtoSchema,
  FieldDescriptorProto_Label as Label,
  FieldDescriptorProto_Type as Type,
  FieldDescriptorProtoSchema,
  type FileDescriptorProto,
  FileDescriptorProtoSchema,
  FileDescriptorSetSchema,
  OneofDescriptorProtoSchema,
  TimestampSchema,
} from '@bufbuild/protobuf/wkt';
import { type ProtobufDefinition, ProtobufDefinitionSchema } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { wellKnownFile } from './descriptor-set.js';
import { Layout, type Slot } from './layout.js';
import { identifier, pascalCase, ProtoNames } from './proto-names.js';
import type { MessageShape } from './shape.js';
import { baseNameOf, scopeOf } from './type-names.js';

const TIMESTAMP_FILE = 'google/protobuf/timestamp.proto';
const WIDENED: Record<string, Type> = { byte: Type.INT32, short: Type.INT32, char: Type.UINT32 };

/** The descriptor set of a type that was defined field by field. */
export function generatedDefinition(typeName: string, root: MessageShape): ProtobufDefinition {
  const file = generatedFile(typeName, root);
  const set = create(FileDescriptorSetSchema, { file: [...file.dependency.map(wellKnownFile), file] });
  const messageName = `${file.package}.${file.messageType[0].name}`;
  return create(ProtobufDefinitionSchema, { descriptorSet: toBinary(FileDescriptorSetSchema, set), messageName });
}

/**
 * `Shop::Order` becomes the message `Order` in the package `shop`. Structs and wrappers of every depth are declared
 * directly within it, since compilers limit how deep declarations nest.
 */
export function generatedFile(typeName: string, root: MessageShape): FileDescriptorProto {
  const scopes = (scopeOf(typeName) || 'events').split('::').map((scope) => identifier(scope).toLowerCase());
  const rootName = identifier(baseNameOf(typeName));
  const file = create(FileDescriptorProtoSchema, {
    name: `${scopes.join('/')}/${rootName.replace(/(?<=[a-z\d])(?=[A-Z])/g, '_').toLowerCase()}.proto`,
    package: scopes.join('.'),
    syntax: 'proto3',
  });
  const nested: DescriptorProto[] = [];
  const typeNames = new ProtoNames();
  typeNames.claim(rootName);

  function typeNameOf(slot: Slot, stem: string): string {
    if (slot.kind === 'date') {
      file.dependency = [TIMESTAMP_FILE];
      return `.${TimestampSchema.typeName}`;
    }
    const name = typeNames.claim(`${stem}${slot.kind === 'list' ? 'List' : 'Struct'}`);
    nested.push(messageOf(name, slot.inner, slot.kind === 'list' ? stem : undefined));
    return `.${file.package}.${rootName}.${name}`;
  }

  function messageOf(name: string, { slots, shape }: Layout, stem?: string): DescriptorProto {
    const reservedRange = shape.retired.map(([start, last]) => ({ start, end: last + 1 }));
    const message = create(DescriptorProtoSchema, { name, reservedRange });
    // Names are claimed in the order of the numbers, so that a new field never takes an older one's.
    const names = new ProtoNames();
    const claimed = new Map(
      slots.toSorted((a, b) => a.number - b.number).map((slot) => [slot, names.claim(slot.name)]),
    );
    if (shape === root) for (const fieldName of claimed.values()) typeNames.claim(fieldName);
    for (const slot of slots) {
      const field = create(FieldDescriptorProtoSchema, {
        name: claimed.get(slot),
        jsonName: slot.name,
        number: slot.number,
        label: slot.repeated ? Label.REPEATED : Label.OPTIONAL,
        type: slot.nested ? Type.MESSAGE : (WIDENED[slot.kind] ?? Type[slot.kind.toUpperCase() as keyof typeof Type]),
        typeName: slot.nested ? typeNameOf(slot, stem ?? pascalCase(slot.name)) : undefined,
      });
      if (!slot.repeated && !slot.nested && !slot.implicit) {
        field.proto3Optional = true;
        field.oneofIndex = message.oneofDecl.push(create(OneofDescriptorProtoSchema, { name: `_${field.name}` })) - 1;
      }
      message.field.push(field);
    }
    return message;
  }

  file.messageType = [messageOf(rootName, Layout.of(root))];
  file.messageType[0].nestedType = nested;
  return file;
}
