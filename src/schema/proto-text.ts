import { type DescEnum, type DescField, type DescMessage, ScalarType } from '@bufbuild/protobuf';
import { Edition, FeatureSet_FieldPresence as Presence } from '@bufbuild/protobuf/wkt';
import type { EventType } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { findMessage, isWellKnown, typesNeededBy } from './descriptor-set.js';
import { Layout } from './layout.js';
import { camelCase, pascalCase, ProtoNames } from './proto-names.js';
import { Schema } from './schema.js';

type Declared = DescMessage | DescEnum;

const RANGE_NOTES: Record<string, string> = {
  byte: 'From -128 to 127.',
  short: 'From -32768 to 32767.',
  char: 'A Unicode code point.',
};

/** One .proto file that imports only well-known types, and whose class writes and reads the type's payloads. */
export function protoText(type: EventType): string {
  const schema = Schema.of(type);
  const root = findMessage(schema.descriptorSet, schema.messageName);
  const about = [`The event type ${type.name}, revision ${type.revision}.`, ...commentLines(type.description)];
  const notes = new Map(type.protobuf ? [] : rangeNotes(root, Layout.of(schema.root)));
  return new ProtoFile(root, about, notes).lines().join('\n') + '\n';
}

class ProtoFile {
  private readonly packageName: string;
  private readonly declared: Declared[];
  private readonly imports: string[];
  /** Only an edition can say all that proto2 says and all that proto3 does. */
  private readonly isProto3: boolean;
  /** A file has one package, so the types of each other one are declared inside a message that stands for it. */
  private readonly holders = new Map<string, string>();
  private readonly nameCounts = new Map<string, number>();

  constructor(
    private readonly root: DescMessage,
    private readonly about: string[],
    private readonly notes: Map<DescField, string>,
  ) {
    const types = [...typesNeededBy(root)];
    this.packageName = root.file.proto.package;
    this.declared = types.filter((type) => !this.isImported(type));
    this.imports = [...new Set(types.filter((type) => this.isImported(type)).map(({ file }) => file.proto.name))];
    this.isProto3 = this.declared.every(({ file }) => file.edition === Edition.EDITION_PROTO3);
    const names = new ProtoNames();
    for (const { name } of this.declared) names.claim(name);
    for (const name of new Set(this.declared.map(({ file }) => file.proto.package))) {
      if (name !== this.packageName)
        this.holders.set(name, names.claim(`${pascalCase(name.replaceAll('.', '_'))}Types`));
    }
    for (const name of [...this.declared.map((type) => type.name), ...this.packageName.split('.').slice(1)]) {
      this.nameCounts.set(name, (this.nameCounts.get(name) ?? 0) + 1);
    }
  }

  lines(): string[] {
    const typesOf = (name: string): string[][] =>
      this.declared.filter((type) => !type.parent && type.file.proto.package === name).map((type) => this.type(type));
    return paragraphs([
      [this.isProto3 ? 'syntax = "proto3";' : 'edition = "2023";'],
      this.packageName ? [`package ${this.packageName};`] : [],
      this.imports.sort().map((name) => `import ${literal(name)};`),
      [
        `option go_package = ${literal(`./${this.packageName.replaceAll('.', '/') || 'events'}`)};`,
        'option java_multiple_files = true;',
      ],
      ...typesOf(this.packageName),
      ...[...this.holders].map(([name, holder]) => block(`message ${holder}`, paragraphs(typesOf(name)))),
    ]);
  }

  private type(type: Declared): string[] {
    if (type.kind === 'enum') return this.enum(type);
    const members = type.members.flatMap((member) => {
      if (member.kind === 'field') return this.field(member);
      return block(
        `oneof ${member.name}`,
        member.fields.flatMap((field) => this.field(field)),
      );
    });
    const reserved = type.proto.reservedRange.map(({ start, end }) =>
      end - start > 1 ? `${start} to ${end - 1}` : start,
    );
    const nested = [...type.nestedMessages, ...type.nestedEnums].map((inner) => this.type(inner));
    const body = paragraphs([members, reserved.length > 0 ? [`reserved ${reserved.join(', ')};`] : [], ...nested]);
    const comment = type === this.root ? this.about.map((line) => `// ${line}`.trimEnd()) : [];
    return [...comment, ...block(`message ${type.name}`, body)];
  }

  private enum({ name, values, open }: DescEnum): string[] {
    const hasAliases = new Set(values.map(({ number }) => number)).size < values.length;
    return block(`enum ${name}`, [
      ...(hasAliases ? ['option allow_alias = true;'] : []),
      ...(open ? [] : ['option features.enum_type = CLOSED;']),
      ...values.map((value) => `${value.name} = ${value.number};`),
    ]);
  }

  private field(field: DescField): string[] {
    let type =
      field.scalar === undefined ? this.reference(field.message ?? field.enum, field.parent) : scalarName(field.scalar);
    if (field.fieldKind === 'map') type = `map<${scalarName(field.mapKey)}, ${type}>`;
    if (field.fieldKind === 'list') type = `repeated ${type}`;
    if (this.isProto3 && field.proto.proto3Optional) type = `optional ${type}`;
    const options = this.options(field).join(', ');
    const note = this.notes.has(field) ? ` // ${this.notes.get(field)}` : '';
    return [`${type} ${field.name} = ${field.number}${options && ` [${options}]`};${note}`];
  }

  private options(field: DescField): string[] {
    const options = field.jsonName === camelCase(field.name) ? [] : [`json_name = ${literal(field.jsonName)}`];
    const isList = field.fieldKind === 'list';
    const isText = field.scalar === ScalarType.STRING || field.scalar === ScalarType.BYTES;
    if (isList && !field.packed && !field.message && !isText) {
      options.push(this.isProto3 ? 'packed = false' : 'features.repeated_field_encoding = EXPANDED');
    }
    if (this.isProto3) return options;
    if ('delimitedEncoding' in field && field.delimitedEncoding) options.push('features.message_encoding = DELIMITED');
    if (!isList && field.fieldKind !== 'map' && field.presence !== Presence.EXPLICIT) {
      options.push(`features.field_presence = ${Presence[field.presence]}`);
    }
    return options;
  }

  /** The short name where nothing else can be meant by it, and otherwise the full one. */
  private reference(type: Declared, from: DescMessage): string {
    if (this.isImported(type)) return this.nameCounts.has('google') ? `.${type.typeName}` : type.typeName;
    const home = type.file.proto.package;
    const holder = this.holders.get(home);
    const isInScope = type.parent ? `${from.typeName}.`.startsWith(`${type.parent.typeName}.`) : !holder;
    if (isInScope && /^[A-Z]/.test(type.name) && this.nameCounts.get(type.name) === 1) return type.name;
    const local = type.typeName.slice(home ? home.length + 1 : 0);
    return `.${[this.packageName, holder, local].filter(Boolean).join('.')}`;
  }

  private isImported({ file }: Declared): boolean {
    return file !== this.root.file && isWellKnown(file.proto.name);
  }
}

/** The limits that the protobuf types of a generated message do not show. */
function* rangeNotes(message: DescMessage, layout: Layout): Generator<[DescField, string]> {
  for (const [index, field] of message.fields.entries()) {
    const slot = layout.slots[index];
    if (field.message) yield* rangeNotes(field.message, slot.inner);
    else if (slot.kind in RANGE_NOTES) yield [field, RANGE_NOTES[slot.kind]];
  }
}

/** Generators copy comments into source code, so nothing that could end one there is left as it is. */
function commentLines(text: string): string[] {
  const harmless = (line: string): string =>
    line.replace(/[\p{Cc}\p{Cs}\p{Bidi_Control}\ufeff]/gu, ' ').replace(/\*(?=\/)|\\(?=u)/g, '$& ');
  return text ? ['', ...text.split(/\r\n|[\n\r\u2028\u2029]/).map(harmless)] : [];
}

/** A string literal. All but letters, digits and plain punctuation is written as octal bytes. */
function literal(text: string): string {
  const octal = (run: string): string =>
    [...Buffer.from(run)].map((byte) => `\\${byte.toString(8).padStart(3, '0')}`).join('');
  return `"${text.replace(/[^\p{L}\p{M}\p{N}_$./ -]+/gu, octal)}"`;
}

function scalarName(type: ScalarType): string {
  return ScalarType[type].toLowerCase();
}

function block(head: string, body: string[]): string[] {
  return body.length === 0 ? [`${head} {}`] : [`${head} {`, ...body.map((line) => line && `  ${line}`), '}'];
}

function paragraphs(groups: string[][]): string[] {
  return groups.filter((lines) => lines.length > 0).flatMap((lines, index) => (index === 0 ? lines : ['', ...lines]));
}
