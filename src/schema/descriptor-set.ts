import {
  clone,
  create,
  createFileRegistry,
  type DescEnum,
  type DescFile,
  type DescMessage,
  fromBinary,
  toBinary,
} from '@bufbuild/protobuf';
import * as wkt from '@bufbuild/protobuf/wkt';
import { type ProtobufDefinition, ProtobufDefinitionSchema } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { messageOf, quote, WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { listed } from './values.js';

/** Compilers leave these out of a set unless asked, so they are supplied. */
const WELL_KNOWN = [
  wkt.file_google_protobuf_any,
  wkt.file_google_protobuf_api,
  wkt.file_google_protobuf_descriptor,
  wkt.file_google_protobuf_duration,
  wkt.file_google_protobuf_empty,
  wkt.file_google_protobuf_field_mask,
  wkt.file_google_protobuf_source_context,
  wkt.file_google_protobuf_struct,
  wkt.file_google_protobuf_timestamp,
  wkt.file_google_protobuf_type,
  wkt.file_google_protobuf_wrappers,
];

const BUILD_ADVICE =
  'Give the path of a .proto file, or write a set with "buf build -o FILE" or "protoc --include_imports --descriptor_set_out=FILE".';

/** Picks a message out of a descriptor set, with only what it needs. The name may be short, or absent, if it is clear. */
export function importMessage(descriptorSet: Uint8Array, messageName = ''): ProtobufDefinition {
  const messages = readMessages(descriptorSet);
  return definitionOf(pickMessage(messages, messageName), messages);
}

/** By full name, with the well-known types. */
export function messagesIn(descriptorSet: Uint8Array | undefined): Map<string, DescMessage> {
  const messages = [
    ...WELL_KNOWN.flatMap((file) => file.messages),
    ...(descriptorSet ? readMessages(descriptorSet) : []),
  ];
  return new Map(messages.map((message) => [message.typeName, message]));
}

/** Each call parses the set afresh, so the caller may change the result. */
export function findMessage(descriptorSet: Uint8Array, messageName: string): DescMessage {
  return pickMessage(readMessages(descriptorSet), messageName);
}

export function pickMessage(messages: readonly DescMessage[], messageName: string): DescMessage {
  const name = messageName.replace(/^\./, '');
  const exact = messages.find((message) => message.typeName === name);
  if (exact) return exact;
  const own = messages.filter((message) => !message.typeName.startsWith('google.protobuf.'));
  const matches = own.filter((message) => (name ? message.typeName.endsWith(`.${name}`) : !message.parent));
  if (matches.length === 1) return matches[0];
  const choices = listed((matches.length > 0 ? matches : own).map((message) => quote(message.typeName)));
  const count = matches.length > 0 ? 'more than one' : 'no';
  throw invalid(
    `has ${count} message${name && ` ${quote(name)}`}. ${choices ? `Name one of ${choices}.` : BUILD_ADVICE}`,
  );
}

/**
 * A set of the top-level messages and enums that `root` reaches, with no service, extension or comment.
 *
 * @param others What an `Any` may hold. They are kept if `root` reaches one, and they fit.
 */
export function definitionOf(root: DescMessage, others: readonly DescMessage[] = []): ProtobufDefinition {
  const needed = typesNeededBy(root);
  if ([...needed].some(({ typeName }) => typeName === wkt.AnySchema.typeName)) {
    const whole = definitionWith(
      root,
      typesNeededBy(root, ...others.filter(({ file }) => !isWellKnown(file.proto.name))),
    );
    if (whole.descriptorSet.length <= LIMITS.descriptorBytes) return whole;
  }
  return definitionWith(root, needed);
}

function definitionWith(root: DescMessage, needed: Set<DescMessage | DescEnum>): ProtobufDefinition {
  const imports = new Map<DescFile, Set<DescFile>>();
  for (const type of needed) {
    const used = imports.get(type.file) ?? new Set();
    imports.set(type.file, used);
    for (const { file } of fieldTypesOf(type)) if (file !== type.file) used.add(file);
  }
  const files = [...imports].map(([file, used]) => prunedFile(file, needed, used));
  const set = create(wkt.FileDescriptorSetSchema, { file: importsFirst(files) });
  const descriptorSet = toBinary(wkt.FileDescriptorSetSchema, set);
  return create(ProtobufDefinitionSchema, { descriptorSet, messageName: root.typeName });
}

/** What messages refer to, however indirectly. A declaration is kept whole, with all that is declared in and around it. */
export function typesNeededBy(...roots: DescMessage[]): Set<DescMessage | DescEnum> {
  const needed = new Set<DescMessage | DescEnum>(roots);
  for (const type of needed) {
    const declared = type.kind === 'message' ? [...type.nestedMessages, ...type.nestedEnums] : [];
    for (const other of [type.parent ?? type, ...declared, ...fieldTypesOf(type)]) needed.add(other);
  }
  return needed;
}

export function fieldTypesOf(type: DescMessage | DescEnum): (DescMessage | DescEnum)[] {
  return type.kind === 'message' ? type.fields.flatMap((field) => field.message ?? field.enum ?? []) : [];
}

function prunedFile(file: DescFile, needed: Set<unknown>, imports: Set<DescFile>): wkt.FileDescriptorProto {
  const { name, package: packageName, syntax, edition, options } = file.proto;
  // Kept whole, since a runtime may hold it against its own copy.
  if (isWellKnown(name)) return { ...file.proto, sourceCodeInfo: undefined };
  const isKept = (type: unknown): boolean => needed.has(type);
  return create(wkt.FileDescriptorProtoSchema, {
    name,
    options,
    package: packageName || undefined,
    syntax: syntax || undefined,
    edition: edition || undefined,
    dependency: [...imports].map(({ proto }) => proto.name).sort(),
    messageType: file.messages.filter(isKept).map(({ proto }) => withoutExtensions(proto)),
    enumType: file.enums.filter(isKept).map(({ proto }) => proto),
  });
}

function withoutExtensions(message: wkt.DescriptorProto): wkt.DescriptorProto {
  message.extension = [];
  message.extensionRange = [];
  message.nestedType.forEach(withoutExtensions);
  return message;
}

export function readMessages(descriptorSet: Uint8Array): DescMessage[] {
  try {
    // Unknown fields here are custom options, whose definitions are not kept.
    const set = fromBinary(wkt.FileDescriptorSetSchema, descriptorSet, { readUnknownFields: false });
    const odd = set.file.find((file) => !/^(\w+(\.\w+)*)?$/.test(file.package));
    if (odd) throw new Error(`${odd.package} is not a package name`);
    set.file = importsFirst(set.file);
    const messages = [...createFileRegistry(set)].filter((type) => type.kind === 'message');
    // The library parses a default only when it is asked for it.
    for (const { fields } of messages)
      for (const field of fields)
        if (field.fieldKind === 'scalar' || field.fieldKind === 'enum') field.getDefaultValue();
    return messages;
  } catch (error) {
    throw invalid(`cannot be read: ${quote(messageOf(error))}. ${BUILD_ADVICE}`);
  }
}

function importsFirst(files: wkt.FileDescriptorProto[]): wkt.FileDescriptorProto[] {
  const waiting = new Map(files.map((file) => [file.name, file]));
  const seen = new Set<string>();
  const ordered: wkt.FileDescriptorProto[] = [];
  function visit(name: string): void {
    if (seen.has(name)) return;
    seen.add(name);
    const file = waiting.get(name) ?? wellKnownFile(name);
    file.dependency.forEach(visit);
    ordered.push(file);
  }
  for (const name of waiting.keys()) visit(name);
  return ordered;
}

export function isWellKnown(fileName: string): boolean {
  return WELL_KNOWN.some(({ proto }) => proto.name === fileName);
}

export function wellKnownFile(name: string): wkt.FileDescriptorProto {
  const file = WELL_KNOWN.find(({ proto }) => proto.name === name);
  if (!file) throw new Error(`the imported file ${name} is missing`);
  const copy = clone(wkt.FileDescriptorProtoSchema, file.proto);
  copy.dependency = file.dependencies.map(({ proto }) => proto.name);
  return copy;
}

function invalid(fault: string): WaybillError {
  return new WaybillError('INVALID_EVENT_TYPE', `The descriptor set ${fault}`);
}
