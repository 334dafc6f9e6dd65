import { type DescEnum, type DescField, type DescMessage, isFieldSet, ScalarType } from '@bufbuild/protobuf';
import {
  Edition,
  FeatureSet_FieldPresence as Presence,
  type FileOptions,
  FileOptionsSchema,
} from '@bufbuild/protobuf/wkt';
import { fieldTypesOf } from './descriptor-set.js';
import { camelCase, pascalCase, ProtoNames } from './proto-names.js';

export type Declared = DescMessage | DescEnum;

export interface FileContents {
  readonly packageName: string;
  /** The messages and enums of the file, the nested ones too. */
  readonly declared: readonly Declared[];
  /** The file to import for a type that is not declared here. */
  readonly fileOf: (type: Declared) => string;
  /** Lines to put above a message, or the one to put after a field. */
  readonly comments: ReadonlyMap<DescMessage | DescField, string[]>;
  /** Those of the file that the types came from. */
  readonly options?: FileOptions;
}

/** The options of a file that decide what generated code is called. */
const NAMING_OPTIONS = FileOptionsSchema.fields.filter(({ name }) =>
  /_(package|namespace|prefix|classname|multiple_files)$/.test(name),
);

/** The text of one .proto file. */
export class ProtoFile {
  private readonly packageName: string;
  private readonly declared: readonly Declared[];
  private readonly ownNames: Set<string>;
  private readonly imports: string[];
  /** Only an edition can say all that proto2 says and all that proto3 does. */
  private readonly isProto3: boolean;
  /** A file has one package, so the types of each other one are declared inside a message that stands for it. */
  private readonly holders = new Map<string, string>();
  private readonly nameCounts = new Map<string, number>();

  constructor(private readonly contents: FileContents) {
    ({ packageName: this.packageName, declared: this.declared } = contents);
    this.ownNames = new Set(this.declared.map(({ typeName }) => typeName));
    const imported = this.declared.flatMap(fieldTypesOf).filter((type) => this.isImported(type));
    this.imports = [...new Set(imported.map(contents.fileOf))];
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

  text(): string {
    const typesOf = (name: string): string[][] =>
      this.declared.filter((type) => !type.parent && type.file.proto.package === name).map((type) => this.type(type));
    const lines = paragraphs([
      [this.isProto3 ? 'syntax = "proto3";' : 'edition = "2023";'],
      this.packageName ? [`package ${this.packageName};`] : [],
      this.imports.sort().map((name) => `import ${literal(name)};`),
      this.fileOptions(),
      ...typesOf(this.packageName),
      ...[...this.holders].map(([name, holder]) => block(`message ${holder}`, paragraphs(typesOf(name)))),
    ]);
    return `${lines.join('\n')}\n`;
  }

  private fileOptions(): string[] {
    const { options } = this.contents;
    const values = new Map<string, unknown>([['go_package', `./${this.packageName.replaceAll('.', '/') || 'events'}`]]);
    if (!options) values.set('java_multiple_files', true);
    for (const field of NAMING_OPTIONS) {
      if (options && isFieldSet(options, field)) values.set(field.name, options[field.localName as keyof FileOptions]);
    }
    return [...values].map(
      ([name, value]) => `option ${name} = ${typeof value === 'string' ? literal(value) : String(value)};`,
    );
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
    const comment = (this.contents.comments.get(type) ?? []).map((line) => `// ${line}`.trimEnd());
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
    const note = (this.contents.comments.get(field) ?? []).map((line) => ` // ${line}`).join('');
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
    const declaredDefault = defaultOf(field);
    if (declaredDefault !== undefined) options.push(`default = ${declaredDefault}`);
    if ('delimitedEncoding' in field && field.delimitedEncoding) options.push('features.message_encoding = DELIMITED');
    if (!isList && field.fieldKind !== 'map' && field.presence !== Presence.EXPLICIT) {
      options.push(`features.field_presence = ${Presence[field.presence]}`);
    }
    return options;
  }

  /** The short name where nothing else can be meant by it, and otherwise the full one. */
  private reference(type: Declared, from: DescMessage): string {
    if (this.isImported(type))
      return type.typeName.startsWith('google.') && !this.nameCounts.has('google')
        ? type.typeName
        : `.${type.typeName}`;
    const home = type.file.proto.package;
    const holder = this.holders.get(home);
    const isInScope = type.parent ? `${from.typeName}.`.startsWith(`${type.parent.typeName}.`) : !holder;
    if (isInScope && /^[A-Z]/.test(type.name) && this.nameCounts.get(type.name) === 1) return type.name;
    const local = type.typeName.slice(home ? home.length + 1 : 0);
    return `.${[this.packageName, holder, local].filter(Boolean).join('.')}`;
  }

  private isImported({ typeName }: Declared): boolean {
    return !this.ownNames.has(typeName);
  }
}

function defaultOf(field: DescField): string | undefined {
  const value = field.fieldKind === 'scalar' || field.fieldKind === 'enum' ? field.getDefaultValue() : undefined;
  if (value === undefined) return undefined;
  if (field.enum) return field.enum.values.find(({ number }) => number === value)?.name;
  if (value instanceof Uint8Array) return `"${octal(value)}"`;
  if (field.scalar === ScalarType.STRING) return literal(String(value));
  return String(value).replace('Infinity', 'inf').replace('NaN', 'nan');
}

/** A string literal. All but letters, digits and plain punctuation is written as octal bytes. */
function literal(text: string): string {
  return `"${text.replace(/[^\p{L}\p{M}\p{N}_$./ ()@:;#+-]+/gu, (run) => octal(Buffer.from(run)))}"`;
}

function octal(bytes: Uint8Array): string {
  return [...bytes].map((byte) => `\\${byte.toString(8).padStart(3, '0')}`).join('');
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
