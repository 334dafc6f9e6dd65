import { create, type DescField, type DescMessage, equals } from '@bufbuild/protobuf';
import { DescriptorProtoSchema, EnumDescriptorProtoSchema } from '@bufbuild/protobuf/wkt';
import type { EventType } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { WaybillError } from '../base/errors.js';
import { findMessage, isWellKnown, typesNeededBy } from './descriptor-set.js';
import { Layout } from './layout.js';
import { type Declared, ProtoFile } from './proto-file.js';
import { Schema } from './schema.js';

type Comments = Map<DescMessage | DescField, string[]>;

const RANGE_NOTES: Record<string, string> = {
  byte: 'From -128 to 127.',
  short: 'From -32768 to 32767.',
  char: 'A Unicode code point.',
};

/** One .proto file that imports only well-known types, and whose class writes and reads the type's payloads. */
export function protoText(type: EventType): string {
  const comments: Comments = new Map();
  const root = rootOf(type, comments);
  const declared = [...typesNeededBy(root)].filter(({ file }) => file === root.file || !isWellKnown(file.proto.name));
  return new ProtoFile({
    packageName: root.file.proto.package,
    declared,
    comments,
    fileOf: ({ file }) => file.proto.name,
  }).text();
}

/** Whether the type came from several files, which `protoText` has to join. */
export function spansFiles(type: EventType): boolean {
  const files = new Set([...typesNeededBy(rootOf(type, new Map()))].map(({ file }) => file.proto.name));
  return [...files].filter((name) => !isWellKnown(name)).length > 1;
}

/** Files that compile together, by their paths. Each message keeps its name and its file, and is declared once. */
export function protoFiles(types: readonly EventType[]): Map<string, string> {
  const comments: Comments = new Map();
  const homes = new Map<string, { declared: Declared; path: string; owner: string }>();
  const files = new Map<string, Declared[]>();
  for (const type of types) {
    for (const declared of typesNeededBy(rootOf(type, comments))) {
      if (isWellKnown(declared.file.proto.name)) continue;
      const known = homes.get(declared.typeName);
      if (known && !isSame(known.declared, declared)) {
        const fault = `${known.owner} and ${type.name} define ${declared.typeName} differently`;
        throw new WaybillError(
          'INVALID_ARGUMENT',
          `${fault}. Import both from the same files, or write them to two folders.`,
        );
      }
      if (known) continue;
      const path = pathFor(declared, files);
      homes.set(declared.typeName, { declared, path, owner: type.name });
      files.set(path, [...(files.get(path) ?? []), declared]);
    }
  }
  const fileOf = ({ typeName, file }: Declared): string => homes.get(typeName)?.path ?? file.proto.name;
  return new Map(
    [...files].map(([path, declared]) => {
      const { package: packageName, options } = declared[0].file.proto;
      return [path, new ProtoFile({ packageName, declared, comments, fileOf, options }).text()];
    }),
  );
}

function rootOf(type: EventType, comments: Comments): DescMessage {
  const schema = Schema.of(type);
  const root = findMessage(schema.descriptorSet, schema.messageName);
  comments.set(root, [`The event type ${type.name}, revision ${type.revision}.`, ...commentLines(type.description)]);
  if (!type.protobuf) for (const [field, note] of rangeNotes(root, Layout.of(schema.root))) comments.set(field, [note]);
  return root;
}

/** Its own file's name, made safe to write to, and numbered if a file of another package has that name. */
function pathFor({ file }: Declared, files: Map<string, Declared[]>): string {
  const parts = file.proto.name
    .replace(/\.proto$/, '')
    .split('/')
    .map((part) => part.replace(/^\.*$|[^\p{L}\p{N}_.-]/gu, '_'));
  for (let count = 1; ; count++) {
    const path = `${parts.join('/')}${count > 1 ? `_${count}` : ''}.proto`;
    if ((files.get(path)?.[0].file ?? file).proto.package === file.proto.package) return path;
  }
}

/** What is reserved may differ, since each type retires numbers for itself. */
function isSame(a: Declared, b: Declared): boolean {
  if (a.kind === 'enum') return b.kind === 'enum' && equals(EnumDescriptorProtoSchema, a.proto, b.proto);
  const fieldsOf = ({ proto: { field, oneofDecl } }: DescMessage): DescMessage['proto'] =>
    create(DescriptorProtoSchema, { field, oneofDecl });
  return b.kind === 'message' && equals(DescriptorProtoSchema, fieldsOf(a), fieldsOf(b));
}

/** The limits that the protobuf types of a generated message do not show. */
function* rangeNotes(message: DescMessage, layout: Layout): Generator<[DescField, string]> {
  for (const [index, field] of message.fields.entries()) {
    const slot = layout.slots[index];
    const value = slot.isMap ? slot.inner.slots[1] : slot;
    if (field.message && value.inner.role !== 'json') yield* rangeNotes(field.message, value.inner);
    else if (value.kind in RANGE_NOTES) yield [field, RANGE_NOTES[value.kind]];
  }
}

/** Generators copy comments into source code, so nothing that could end one there is left as it is. */
function commentLines(text: string): string[] {
  const harmless = (line: string): string =>
    line.replace(/[\p{Cc}\p{Cs}\p{Bidi_Control}\ufeff]/gu, ' ').replace(/\*(?=\/)|\\(?=u)/g, '$& ');
  return text ? ['', ...text.split(/\r\n|[\n\r\u2028\u2029]/).map(harmless)] : [];
}
