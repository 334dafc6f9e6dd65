import { isFieldSet, type JsonValue, type Message } from '@bufbuild/protobuf';
import { createHash } from 'node:crypto';
import {
  type Field,
  type ProtobufDefinition,
  ProtobufDefinitionSchema,
} from '../../gen/ts/waybill/v1/event_type_pb.js';
import { messageOutline } from '../schema/outline.js';
import { type Block, innerBlock, type Member, valueOf } from './block.js';
import { printDeclarator, printFieldType } from './declarations.js';
import { printJsonValue, printString, sortedEntries } from './json-value.js';
import { labelOf } from './printer.js';
import { shortened } from './source.js';
import { isDocument } from './values.js';

const LINES = 50;

/** How two versions of a record differ, for people: lines that start with `-` for what goes and `+` for what comes. */
export function difference(block: Block, before: Message, after: Message): string[] {
  const [old, next] = [before, after].map((message) => new Set(facts(block, message)));
  const lines = [
    ...[...old].filter((fact) => !next.has(fact)).map((fact) => `- ${shortened(fact)}`),
    ...[...next].filter((fact) => !old.has(fact)).map((fact) => `+ ${shortened(fact)}`),
  ];
  if (lines.length === 0) return ['~ only an order, an option or a secret changes'];
  return lines.length > LINES ? [...lines.slice(0, LINES), `… and ${lines.length - LINES} more`] : lines;
}

/** A record as lines that each make sense alone. */
function* facts(block: Block, message: Message): Generator<string> {
  if (block.declarations && 'protobuf' in message && message.protobuf)
    yield* messageOutline(message.protobuf as ProtobufDefinition);
  if (block.declarations) yield* fieldFacts(valueOf<Field[]>(message, block.declarations.field), '');
  for (const member of block.statements) {
    const { field, keyword } = member;
    if (member.secret || field === ProtobufDefinitionSchema.field.descriptorSet || !isFieldSet(message, field))
      continue;
    if (field.fieldKind === 'list') {
      for (const item of valueOf<unknown[]>(message, field)) yield `${keyword} ${describeItem(member, item)}`;
    } else if (field.fieldKind === 'map') {
      for (const [key, value] of sortedEntries(valueOf<Record<string, unknown>>(message, field))) {
        yield `${keyword} ${printString(key)} ${describeItem(member, value)}`;
      }
    } else if (member.notation) yield `${keyword} = ${describeItem(member, valueOf(message, field))}`;
    else for (const fact of facts(innerBlock(member), valueOf(message, field))) yield `${keyword}.${fact}`;
  }
}

/** One value of a member, on one line. */
export function describeItem(member: Member, item: unknown): string {
  if (item instanceof Uint8Array) {
    return `(${item.length} bytes, SHA-256 ${createHash('sha256').update(item).digest('hex').slice(0, 12)})`;
  }
  if (isDocument(member.notation)) return printJsonValue(item as JsonValue);
  if (member.notation) return member.notation.print(item);
  const block = innerBlock(member);
  const inner = [...facts(block, item as Message)].join('; ');
  return [labelOf(block, item as Message), inner && `{ ${inner} }`].filter(Boolean).join(' ');
}

function* fieldFacts(fields: Field[], path: string): Generator<string> {
  for (const field of fields) {
    yield `${printFieldType(field).join('')} ${path}${printDeclarator(field)}`;
    yield* fieldFacts(field.fields, `${path}${field.name}.`);
  }
}
