import { create, isFieldSet, type JsonObject, type Message, toJson } from '@bufbuild/protobuf';
import {
  type BrokerConfiguration,
  BrokerConfigurationSchema,
  type Configuration,
  ConfigurationSchema,
} from '../../gen/ts/waybill/v1/config_pb.js';
import { type Field, FieldSchema } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { hasMembers } from '../schema/field-shapes.js';
import { Block, innerBlock, type Member, SERVER_MEMBERS, setValue, valueOf } from './block.js';
import { printDeclarator, printFieldType } from './declarations.js';
import { printJsonValue, printString, sortedEntries } from './json-value.js';
import { isDocument } from './values.js';

// Both printers give a file line by line, without line ends. Neither shows a secret or an output-only field.

const INDENT = '    ';
const LIST_WIDTH = 80;
const ROOT = Block.of(ConfigurationSchema);
const BROKER = Block.of(BrokerConfigurationSchema);

export function* printAdl(configuration: Configuration): Generator<string> {
  const { broker, brokers } = configuration;
  yield '_fileVersion = 1.0;';
  for (const member of SERVER_MEMBERS) {
    if (isFieldSet(configuration, member.field)) yield* spaced(printMember(member, configuration));
  }
  if (broker) yield* printUnnamedBroker(broker);
  for (const named of brokers) yield* spaced(printBlock('broker', BROKER, named));
}

/** Its settings go in a block without a name, and all that it holds stands at the top level. */
function* printUnnamedBroker(broker: BrokerConfiguration): Generator<string> {
  const { settings } = broker;
  if (settings) yield* spaced(printBlock('broker', innerBlock(BROKER.inline!), settings));
  for (const member of BROKER.statements) yield* printMember(member, broker);
}

export function* printBlock(keyword: string, block: Block, message: Message): Generator<string> {
  const head = block.label ? `${keyword} ${labelOf(block, message)}` : keyword;
  let empty = true;
  for (const line of printBody(block, message)) {
    if (empty && line === '') continue;
    if (empty) yield `${head} {`;
    empty = false;
    yield line && INDENT + line;
  }
  yield !empty ? '}' : block.rules.alsoIdentifiedBy ? `${head};` : `${head} {}`;
}

export function labelOf({ label }: Block, message: Message): string {
  return label ? label.notation!.print(valueOf(message, label.field)) : '';
}

function* printBody(block: Block, message: Message): Generator<string> {
  const isProperty = ({ notation }: Member): boolean => notation !== undefined && !isDocument(notation);
  for (const member of block.statements.filter(isProperty)) yield* printMember(member, message);
  const inlined = block.inline && valueOf<Message | undefined>(message, block.inline.field);
  if (inlined) yield* printBody(innerBlock(block.inline), inlined);
  const fields = block.declarations ? valueOf<Field[]>(message, block.declarations.field) : [];
  if (fields.length > 0) yield* spaced(printFields(fields));
  for (const member of block.statements) if (!isProperty(member)) yield* printMember(member, message);
}

function* printFields(fields: Field[]): Generator<string> {
  for (const field of fields) {
    const [before, after] = printFieldType(field);
    if (!hasMembers(field)) {
      yield `${before}${after} ${printDeclarator(field)};`;
      continue;
    }
    yield `${before} {`;
    for (const line of printBody(Block.of(FieldSchema), field)) if (line !== '') yield INDENT + line;
    yield `}${after} ${printDeclarator(field)};`;
  }
}

function* printMember(member: Member, message: Message): Generator<string> {
  const { field, keyword, notation } = member;
  if (member.secret || !isFieldSet(message, field)) return;
  if (field.fieldKind === 'map') {
    for (const [key, value] of sortedEntries(valueOf<Record<string, unknown>>(message, field))) {
      yield* printValue(`${keyword} ${printString(key)}`, member, value);
    }
  } else if (field.fieldKind !== 'list') {
    if (!notation && field.parent === BrokerConfigurationSchema) yield '';
    yield* printValue(keyword, member, valueOf(message, field));
  } else if (notation)
    yield* printList(
      keyword,
      valueOf<unknown[]>(message, field).map((item) => notation.print(item)),
    );
  else {
    for (const inner of valueOf<Message[]>(message, field)) {
      if (field.parent === BrokerConfigurationSchema) yield '';
      yield* printValue(keyword, member, inner);
    }
  }
}

function printValue(head: string, member: Member, value: unknown): Iterable<string> {
  const { notation } = member;
  if (!notation) return printBlock(head, innerBlock(member), value as Message);
  return (isDocument(notation) ? `${head} ${notation.print(value)}` : `${head} = ${notation.print(value)};`).split(
    '\n',
  );
}

function printList(keyword: string, items: string[]): string[] {
  const joined = items.join(', ');
  if (joined.length <= LIST_WIDTH) return [`${keyword} = { ${joined} };`];
  return [`${keyword} = {`, ...items.map((item) => `${INDENT}${item},`), '};'];
}

function* spaced(lines: Iterable<string>): Generator<string> {
  yield '';
  yield* lines;
}

export function printJson(configuration: Configuration): Generator<string> {
  return printJsonMessage(ROOT, configuration, '', '');
}

/** Works down to single values before it asks the library, so that no one step takes long. */
function* printJsonMessage(block: Block, message: Message, before: string, after: string): Generator<string> {
  const members = block.members.filter(({ field, secret }) => !secret && isFieldSet(message, field));
  if (members.length === 0) {
    yield `${before}{}${after}`;
    return;
  }
  yield `${before}{`;
  for (const member of members) {
    const comma = member === members.at(-1) ? '' : ',';
    for (const line of printJsonMember(member, message, comma)) yield `  ${line}`;
  }
  yield `}${after}`;
}

function* printJsonMember(member: Member, message: Message, comma: string): Generator<string> {
  const { field } = member;
  const key = `"${field.jsonName}": `;
  if (member.notation || field.fieldKind === 'map') {
    const holder = create(field.parent);
    setValue(holder, field, valueOf(message, field));
    const json = (toJson(field.parent, holder) as JsonObject)[field.jsonName];
    yield* `${key}${printJsonValue(json, 2)}${comma}`.split('\n');
  } else if (field.fieldKind === 'list') {
    const list = valueOf<Message[]>(message, field);
    yield `${key}[`;
    for (const [index, inner] of list.entries()) {
      for (const line of printJsonMessage(innerBlock(member), inner, '', index < list.length - 1 ? ',' : '')) {
        yield `  ${line}`;
      }
    }
    yield `]${comma}`;
  } else yield* printJsonMessage(innerBlock(member), valueOf(message, field), key, comma);
}
