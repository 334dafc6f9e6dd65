import { type Field, FieldType, FieldTypeSchema } from '../../gen/ts/waybill/v1/event_type_pb.js';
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

export function readDimensions(lexer: Lexer, field: Field): void {
  while (lexer.accept('[')) {
    lexer.expect(']', '"]", since a sequence has no fixed length');
    field.dimensions++;
  }
}

/** Reads what follows the type: the name, brackets and number. */
export function readDeclarator(lexer: Lexer, field: Field): void {
  if (lexer.token.kind !== 'word') lexer.unexpected('the name of the field');
  field.name = lexer.take().text;
  readDimensions(lexer, field);
  if (!lexer.accept('=')) return;
  const { offset } = lexer.token;
  field.number = Number(fieldNumber.read(lexer));
  if (field.number === 0) lexer.fail(offset, 'Field numbers start at 1. Leave "= 0" out to have one chosen.');
}

export function printDeclarator({ name, dimensions, number }: Field): string {
  return `${name}${'[]'.repeat(dimensions)}${number > 0 ? ` = ${number}` : ''}`;
}
