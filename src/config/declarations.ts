import { type Field, FieldType, FieldTypeSchema } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { type Content, contentsOf } from '../schema/field-shapes.js';
import { isPlainName } from '../base/plain-name.js';
import { printString } from './json-value.js';
import type { Lexer } from './lexer.js';
import { fieldNumber } from './values.js';

// The parts of a field's declaration, such as `string tags[] = 2;`.

export function fieldTypeWord(type: FieldType): string {
  return FieldTypeSchema.value[type].localName.toLowerCase();
}

export const FIELD_TYPES: ReadonlyMap<string, FieldType> = new Map([
  ...FieldTypeSchema.values.slice(1).map(({ number }): [string, FieldType] => [fieldTypeWord(number), number]),
  ['unicode_string', FieldType.STRING],
  ['unicode_char', FieldType.CHAR],
]);

export function readDimensions(lexer: Lexer, field: Content): void {
  while (lexer.accept('[')) {
    lexer.expect(']', '"]", since a sequence has no fixed length');
    field.dimensions++;
  }
}

/** Reads what follows the type: the name, brackets and number. */
export function readDeclarator(lexer: Lexer, field: Field): void {
  if (lexer.token.kind !== 'word' && lexer.token.kind !== 'string') lexer.unexpected('the name of the field');
  const { kind, text } = lexer.token;
  if (kind === 'word' && /[*:]/.test(text))
    lexer.unexpected('the name of the field, in double quotes if it has * or ::');
  field.name = lexer.take().text;
  readDimensions(lexer, field);
  if (!lexer.accept('=')) return;
  const { offset } = lexer.token;
  field.number = Number(fieldNumber.read(lexer));
  if (field.number === 0) lexer.fail(offset, 'Field numbers start at 1. Leave "= 0" out to have one chosen.');
}

/** A field's type as the text before and after the place where the members of a struct would stand. */
export function printFieldType(field: Field): [before: string, after: string] {
  const values = contentsOf(field).slice(1);
  const closings = values.map(({ dimensions }) => `${'[]'.repeat(dimensions)}>`).reverse();
  return ['map<string, '.repeat(values.length) + fieldTypeWord((values.at(-1) ?? field).type), closings.join('')];
}

export function printDeclarator({ name, dimensions, number }: Field): string {
  return `${isPlainName(name) ? name : printString(name)}${'[]'.repeat(dimensions)}${number > 0 ? ` = ${number}` : ''}`;
}
