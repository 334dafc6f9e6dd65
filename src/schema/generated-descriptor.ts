import { create, toBinary } from '@bufbuild/protobuf';
import {
  type DescriptorProto,
  DescriptorProtoSchema,
  FieldDescriptorProto_Label as Label,
  FieldDescriptorProto_Type as Type,
  type FieldDescriptorProto,
  FieldDescriptorProtoSchema,
  type FileDescriptorProto,
  FileDescriptorProtoSchema,
  FileDescriptorSetSchema,
  OneofDescriptorProtoSchema,
  TimestampSchema,
  ValueSchema,
} from '@bufbuild/protobuf/wkt';
import { type ProtobufDefinition, ProtobufDefinitionSchema } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { wellKnownFile } from './descriptor-set.js';
import { Layout, type Slot } from './layout.js';
import { camelCase, identifier, pascalCase, ProtoNames, wordsOf } from './proto-names.js';
import type { MessageShape } from './shape.js';
import { baseNameOf, scopeOf } from './type-names.js';

const SUFFIXES: Record<string, string> = { list: 'List', map: 'Map', message: 'Struct' };
const WIDENED: Record<string, Type> = { byte: Type.INT32, short: Type.INT32, char: Type.UINT32 };

/**
 * The descriptor set of a type that was defined field by field.
 *
 * @param keepsNames Whether a name that is an identifier stays even where a compiler would object, for a reader that shows
 *   these names and not the JSON names.
 */
export function generatedDefinition(typeName: string, root: MessageShape, keepsNames = false): ProtobufDefinition {
  const file = generatedFile(typeName, root, keepsNames);
  const set = create(FileDescriptorSetSchema, { file: [...file.dependency.map(wellKnownFile), file] });
  const messageName = `${file.package}.${file.messageType[0].name}`;
  return create(ProtobufDefinitionSchema, { descriptorSet: toBinary(FileDescriptorSetSchema, set), messageName });
}

/**
 * `Shop::Order` becomes the message `Order` in the package `shop`. Structs and wrappers of every depth are declared
 * directly within it, since compilers limit how deep declarations nest.
 */
function generatedFile(typeName: string, root: MessageShape, keepsNames: boolean): FileDescriptorProto {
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
  const isKept = ({ name }: Slot): boolean => keepsNames && /^\w+$/.test(name);

  function typeNameOf(slot: Slot, stem: string): string {
    if (slot.kind === 'date' || slot.inner.role === 'json') {
      const known = slot.kind === 'date' ? TimestampSchema : ValueSchema;
      file.dependency = [...new Set([...file.dependency, known.file.proto.name])].sort();
      return `.${known.typeName}`;
    }
    const name = typeNames.claim(`${stem}${SUFFIXES[slot.kind]}`);
    nested.push(messageOf(name, slot.inner, slot.kind === 'message' ? undefined : stem));
    return `.${file.package}.${rootName}.${name}`;
  }

  /** A map is a list of entries, whose message protobuf wants beside the field and named after it. */
  function entryNameOf(slot: Slot, fieldName: string, holder: DescriptorProto, stem: string): string {
    const name = camelCase(`_${fieldName}_Entry`);
    const entry = create(DescriptorProtoSchema, { name, options: { mapEntry: true } });
    entry.field = slot.inner.slots.map((part) =>
      fieldOf(part, part.name, part.nested ? typeNameOf(part, stem) : undefined),
    );
    holder.nestedType.push(entry);
    return `.${file.package}.${rootName}${holder.name === rootName ? '' : `.${holder.name}`}.${name}`;
  }

  function messageOf(name: string, { slots, shape }: Layout, stem?: string): DescriptorProto {
    const reservedRange = shape.retired.map(([start, last]) => ({ start, end: last + 1 }));
    const message = create(DescriptorProtoSchema, { name, reservedRange });
    // Names are claimed in the order of the numbers, so that a new field never takes an older one's.
    const names = new ProtoNames();
    const claimed = new Map(
      slots
        .toSorted((a, b) => Number(isKept(b)) - Number(isKept(a)) || a.number - b.number)
        .map((slot) => [slot, claim(names, slot)]),
    );
    if (shape === root) for (const fieldName of claimed.values()) typeNames.claim(fieldName);
    for (const slot of slots) {
      const fieldName = claimed.get(slot)!;
      const own = stem ?? pascalCase(wordsOf(slot.name));
      const inner = slot.isMap
        ? entryNameOf(slot, fieldName, message, own)
        : slot.nested
          ? typeNameOf(slot, own)
          : undefined;
      const field = fieldOf(slot, isKept(slot) ? slot.name : fieldName, inner);
      if (!slot.repeated && !slot.nested && !slot.implicit) {
        field.proto3Optional = true;
        field.oneofIndex = message.oneofDecl.push(create(OneofDescriptorProtoSchema, { name: `_${field.name}` })) - 1;
      }
      message.field.push(field);
    }
    return message;
  }

  file.messageType = [messageOf(rootName, Layout.of(root))];
  file.messageType[0].nestedType.push(...nested);
  return file;
}

function claim(names: ProtoNames, slot: Slot): string {
  // The entry's message shares a scope with the fields.
  return names.claim(wordsOf(slot.name), slot.isMap ? 'Entry' : undefined);
}

function fieldOf(slot: Slot, name: string, typeName: string | undefined): FieldDescriptorProto {
  return create(FieldDescriptorProtoSchema, {
    name,
    jsonName: slot.field.jsonName ?? slot.name,
    number: slot.number,
    label: slot.repeated ? Label.REPEATED : Label.OPTIONAL,
    type: slot.nested ? Type.MESSAGE : (WIDENED[slot.kind] ?? Type[slot.kind.toUpperCase() as keyof typeof Type]),
    typeName,
  });
}
