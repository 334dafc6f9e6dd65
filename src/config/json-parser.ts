import { create, fromJson, isFieldSet, type JsonValue, type Message, ScalarType } from '@bufbuild/protobuf';
import { type Configuration, ConfigurationSchema } from '../../gen/ts/waybill/v1/config_pb.js';
import { FieldSchema } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { quote } from '../base/errors.js';
import { TimeSlice } from '../base/time-slice.js';
import { systemScheduler } from '../base/scheduler.js';
import { Block, innerBlock, type Member, setValue, valueOf } from './block.js';
import { jsonElements, jsonKeys, readJsonValue } from './json-value.js';
import { Abandoned, Lexer } from './lexer.js';
import type { Source } from './source.js';
import { isDocument, oneOf } from './values.js';

/**
 * Reads the protobuf JSON form of a Configuration, noting where each thing stands, which a JSON library would not. It
 * goes on after a wrong key or value, and stops at a fault in the JSON itself.
 */
export async function parseJson(source: Source): Promise<Configuration> {
  const lexer = new Lexer(source);
  try {
    const configuration = await readMessage(lexer, new TimeSlice(systemScheduler), Block.of(ConfigurationSchema));
    if (!lexer.ended) lexer.unexpected('the end of the file');
    return configuration as Configuration;
  } catch (error) {
    if (!(error instanceof Abandoned)) throw error;
    return create(ConfigurationSchema);
  }
}

async function readMessage(lexer: Lexer, slice: TimeSlice, block: Block): Promise<Message> {
  const { source } = lexer;
  const errors = source.errorCount;
  const message = source.place(create(block.schema), lexer.token.offset);
  const spellings = new Map<string, string>();
  lexer.count();
  for (const key of jsonKeys(lexer)) {
    if (slice.due) await slice.rest();
    const field = block.schema.fields.find(({ name, jsonName }) => key.text === jsonName || key.text === name);
    const member = block.members.find((candidate) => candidate.field === field);
    const twin = field && spellings.get(field.name);
    if (twin && twin !== key.text) source.error(key.offset, `${quote(key.text)} is already given as ${quote(twin)}.`);
    if (field) spellings.set(field.name, key.text);
    else {
      const keys = oneOf(block.members.map((known) => known.field.jsonName));
      source.error(key.offset, `Expected ${keys}, but found ${quote(key.text)}.`);
    }
    // Output-only fields are passed over, so that what another RPC returned can be pasted in.
    if (!member || (lexer.token.kind === 'word' && lexer.token.text === 'null')) readJsonValue(lexer);
    else await readMember(lexer, slice, member, message);
  }
  if (source.errorCount > errors) source.damage(message);
  return message;
}

async function readMember(lexer: Lexer, slice: TimeSlice, member: Member, message: Message): Promise<void> {
  const { field } = member;
  // A declaration is only ever pointed at as a whole, and there can be millions.
  if (field.parent !== FieldSchema) lexer.source.state(message, field, lexer.token.offset);
  if (member.notation || field.fieldKind === 'map') readProperty(lexer, member, message);
  else if (field.fieldKind !== 'list') setValue(message, field, await readMessage(lexer, slice, innerBlock(member)));
  else {
    const list = valueOf<Message[]>(message, field);
    for (const elements = jsonElements(lexer); !elements.next().done;) {
      list.push(await readMessage(lexer, slice, innerBlock(member)));
    }
  }
}

function readProperty(lexer: Lexer, member: Member, message: Message): void {
  const { field } = member;
  const { offset } = lexer.token;
  const json = readJsonValue(lexer);
  try {
    const holder = fromJson(field.parent, { [field.jsonName]: json });
    if (isFieldSet(holder, field)) setValue(message, field, valueOf(holder, field));
  } catch {
    lexer.source.error(offset, `${field.jsonName} must be ${expectedOf(member)}, but is ${shown(json)}.`);
  }
}

function expectedOf({ field, notation }: Member): string {
  if (isDocument(notation)) return field.fieldKind === 'map' ? 'an object of objects' : 'an object';
  const each = field.fieldKind === 'list' ? 'an array, each element ' : '';
  if (field.enum) return each + oneOf(field.enum.values.slice(1).map(({ name }) => quote(name)));
  if (field.message) return `${each}a number of seconds such as "90s"`;
  const scalar = ScalarType[field.scalar].toLowerCase();
  return each + (SCALAR_WORDS[scalar] ?? `a number that fits ${scalar}`);
}

const SCALAR_WORDS: Partial<Record<string, string>> = { string: 'a string', bool: 'true or false', bytes: 'base64' };

function shown(json: JsonValue): string {
  if (typeof json === 'object') return Array.isArray(json) ? 'some other array' : 'an object';
  return typeof json === 'string' ? quote(json) : `${json}`;
}
